"""MOVED"""

from launcher.prepare.split import public_scales as public_scales
