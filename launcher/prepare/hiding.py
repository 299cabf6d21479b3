"""MOVED"""

from launcher.prepare.folders import draws_in as draws_in
from launcher.prepare.split import as_declared as as_declared
from launcher.prepare.split import draw_every_period as draw_every_period
