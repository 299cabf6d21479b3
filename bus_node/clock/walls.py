"""MOVED"""

from bus_node.clock.reading import NAME_THE_ZONE as NAME_THE_ZONE
from bus_node.clock.reading import changes_somewhere as changes_somewhere
from bus_node.clock.reading import end_after as end_after
from bus_node.clock.reading import moments_of as moments_of
from bus_node.clock.reading import offsets_at as offsets_at
from bus_node.clock.spelling import zones_meant as zones_meant
