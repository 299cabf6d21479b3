"""MOVED"""

from bus_node.storage.status import idle as idle
