"""MOVED"""

from bus_node.testbed.virtual import LATENCY as LATENCY
