"""MOVED"""

from bus_node.devices.generator.table import Curve as Curve
from bus_node.privacy.draws import marginal_costs as marginal_costs
