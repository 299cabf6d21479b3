"""MOVED"""

from launcher.observe import START_SECONDS as START_SECONDS
from launcher.observe import Watchdog as Watchdog
