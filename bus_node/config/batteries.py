"""MOVED"""

from bus_node.config.in_force import with_converters as with_converters
from bus_node.schema import faults_of as battery_complaints  # noqa: F401
