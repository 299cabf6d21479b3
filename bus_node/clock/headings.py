"""MOVED"""

from bus_node.clock.spelling import Heading as Heading
from bus_node.clock.spelling import cells_of as cells_of
from bus_node.clock.spelling import heading_of as heading_of
from bus_node.clock.spelling import joined as joined
from bus_node.clock.spelling import naming as naming
