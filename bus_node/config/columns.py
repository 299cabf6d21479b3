"""MOVED"""

from bus_node.config.in_force import FIXED as FIXED
from bus_node.config.tables import BRANCHES as BRANCHES
from bus_node.profiles.table import LIMITS as LIMITS
from bus_node.profiles.table import OF_ELEMENTS as OF_ELEMENTS
from bus_node.schema import LOAD_SCALE as LOAD_SCALE
from bus_node.schema import SCALES as SCALES
from bus_node.schema import SGEN_SCALE as SGEN_SCALE
from bus_node.schema import Column as Column
from bus_node.schema import Patch as Period  # noqa: F401
