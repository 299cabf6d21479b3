"""MOVED"""

from bus_node.storage.report import at_true_cost as at_true_cost
