"""MOVED"""

from bus_node.privacy.draws import laplace as laplace
