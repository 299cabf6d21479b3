"""MOVED"""

from bus_node.clock.times import machine_zone as machine_zone
from bus_node.clock.times import offset_at as offset_at
from bus_node.clock.times import stamp as stamp
from bus_node.clock.times import zone_named as zone_named
