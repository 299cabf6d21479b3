"""MOVED"""

from bus_node.formats.sheet import INDICES as INDICES
from bus_node.formats.sheet import MAX_BYTES as MAX_BYTES
from bus_node.formats.sheet import MAX_CELLS as MAX_CELLS
from bus_node.formats.sheet import MAX_ROWS as MAX_ROWS
from bus_node.formats.sheet import Layout as Layout
from bus_node.formats.sheet import Sheet as Sheet
from bus_node.formats.sheet import SheetRow as SheetRow
