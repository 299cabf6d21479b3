"""MOVED"""

from bus_node.formats.toml_file import MAX_BYTES as MAX_BYTES
from bus_node.formats.toml_file import convert as convert
from bus_node.formats.toml_file import explain as explain
from bus_node.formats.toml_file import parse as parse
from bus_node.formats.toml_file import read_text as read_text
from bus_node.formats.toml_file import read_toml as read_toml
from bus_node.schema import nth as nth
