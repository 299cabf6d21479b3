"""MOVED"""

from bus_node.formats.text import decode as decode
from bus_node.formats.text import line_reader as line_reader
from bus_node.formats.text import read_bytes as read_bytes
