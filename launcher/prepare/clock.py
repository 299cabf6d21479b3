"""MOVED"""

from launcher.prepare.split import PROFILE as PROFILE
