"""MOVED"""

from bus_node.profiles.columns import Aliases as Aliases
from bus_node.profiles.columns import Meaning as Meaning
from bus_node.profiles.columns import aliases_of as aliases_of
from bus_node.profiles.columns import translated as translated
