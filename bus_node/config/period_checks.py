"""MOVED"""

from bus_node.config.file import Complaints as Complaints
from bus_node.profiles.columns import check_periods as check_periods
