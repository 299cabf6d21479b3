"""MOVED"""

from bus_node.profiles.timetable import StoredPlan as Carried  # noqa: F401
