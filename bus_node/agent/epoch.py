"""MOVED"""

from bus_node.agent.records import Epoch as Epoch
