"""MOVED"""

from bus_node.operator.edit import first_config as first_config
