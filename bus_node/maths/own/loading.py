"""MOVED"""

from bus_node.maths.own.interface import GIVEN as GIVEN
from bus_node.maths.own.interface import checked_class as checked_class
from bus_node.maths.own.interface import class_in as class_in
from bus_node.maths.own.interface import own_class as own_class
