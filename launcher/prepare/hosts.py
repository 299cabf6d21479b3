"""MOVED"""

from launcher.prepare.folders import PORTS as PORTS
from launcher.prepare.folders import Addresses as Addresses
from launcher.prepare.folders import ephemeral_ports as ephemeral_ports
from launcher.prepare.folders import loopback_addresses as loopback_addresses
from launcher.prepare.folders import read_hosts as read_hosts
