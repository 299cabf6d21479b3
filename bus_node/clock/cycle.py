"""MOVED"""

from bus_node.clock.times import Cycle as Cycle
