"""MOVED"""

from bus_node.config.file import CONFIG as CONFIG
from bus_node.config.file import LONGEST_HOURS as LONGEST_HOURS
from bus_node.config.file import MOST_NOISE as MOST_NOISE
from bus_node.config.file import SHORTEST_HOURS as SHORTEST_HOURS
from bus_node.config.file import Complaints as Complaints
from bus_node.config.file import checked as checked
from bus_node.config.file import complaints as complaints
from bus_node.config.file import load_config as load_config
from bus_node.config.file import oddities as oddities
from bus_node.config.tables import HIGHEST_V_MIN as HIGHEST_V_MIN
from bus_node.devices.generator.table import MAX_DEGREE as MAX_DEGREE
from bus_node.schema import LARGEST as LARGEST
from bus_node.schema import SMALLEST as SMALLEST
