"""MOVED"""

from bus_node.config.in_force import expanded as expanded
