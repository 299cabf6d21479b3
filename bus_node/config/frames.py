"""MOVED"""

from bus_node.profiles.table import Frame as Frame
from bus_node.profiles.table import as_csv as as_csv
