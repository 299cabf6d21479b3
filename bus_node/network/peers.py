"""MOVED"""

from bus_node.network.transport import Peers as Peers
