"""MOVED"""

from launcher.cases.topology import bus_with_conductances as bus_with_conductances
