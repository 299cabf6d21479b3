"""MOVED"""

from bus_node.profiles.table import Profile as Profile
from bus_node.profiles.table import TimesError as TimesError
from bus_node.profiles.table import open_profile as open_profile
from bus_node.profiles.table import read_profile as read_profile
