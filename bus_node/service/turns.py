"""MOVED"""

from bus_node.service.intake import FIRST_PATIENCE as FIRST_PATIENCE
from bus_node.service.intake import LONGEST_REST as LONGEST_REST
from bus_node.service.intake import REST_ROUNDS as REST_ROUNDS
from bus_node.service.intake import SHORTEST_REST as SHORTEST_REST
from bus_node.service.intake import Turns as Turns
