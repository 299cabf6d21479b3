"""MOVED"""

from bus_node.operator.updating import LONGEST_LINE as LONGEST_LINE
from bus_node.operator.updating import MOST_TOGETHER as MOST_TOGETHER
from bus_node.operator.updating import Handled as Handled
from bus_node.operator.updating import feed as feed
