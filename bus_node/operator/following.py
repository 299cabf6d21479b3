"""MOVED"""

from bus_node.operator.updating import RETRY_SECONDS as RETRY_SECONDS
from bus_node.operator.updating import answers as answers
