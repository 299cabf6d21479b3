"""MOVED"""

from bus_node.formats.toml_file import respelt as respelt
from bus_node.formats.toml_file import vocabulary as vocabulary
