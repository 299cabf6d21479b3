"""MOVED"""

from bus_node.formats.sheet import CURRENCY as CURRENCY
