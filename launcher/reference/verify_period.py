"""MOVED"""

from launcher.verify.profile import departures as departures
