"""MOVED"""

from bus_node.privacy.noise import REACH as REACH
from bus_node.privacy.noise import with_load as with_load
from bus_node.privacy.noise import with_noise as declared  # noqa: F401
