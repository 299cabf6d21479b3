"""MOVED"""

from bus_node.network.wire import PROTOCOL_VERSION as PROTOCOL_VERSION
from bus_node.network.wire import decode_hello as decode  # noqa: F401
from bus_node.network.wire import encode_hello as encode  # noqa: F401
from bus_node.network.wire import hello as hello
