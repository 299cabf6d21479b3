"""MOVED"""

from bus_node.devices.generator.table import CLEAR as CLEAR
from bus_node.devices.generator.table import NOTICEABLE as NOTICEABLE
from bus_node.devices.generator.table import shortfall as shortfall
