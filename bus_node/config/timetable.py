"""MOVED"""

from bus_node.profiles.columns import own_columns as own_columns
from bus_node.profiles.timetable import Timetable as Timetable
from bus_node.profiles.timetable import cycle_of as cycle_of
