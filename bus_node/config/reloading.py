"""MOVED"""

from bus_node.config.file import refuse_unless_live as refuse_unless_live
