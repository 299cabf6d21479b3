"""MOVED"""

from launcher.observe.observation import START_SECONDS as START_SECONDS
from launcher.observe.observation import Watchdog as Watchdog
