"""MOVED"""

from launcher.cases.columns import cost_at as cost_at
