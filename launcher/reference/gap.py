"""MOVED"""

from launcher.run.result import cost_gap as cost_gap
