"""MOVED"""

from bus_node.testbed.faults import Sent as Sent
