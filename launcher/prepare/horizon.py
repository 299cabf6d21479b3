"""MOVED"""

from bus_node.clock.times import spans_of as spans_of
