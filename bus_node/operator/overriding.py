"""MOVED"""

from bus_node.operator.edit import OPEN_THERE as OPEN_THERE
