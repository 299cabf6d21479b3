"""MOVED"""

from launcher.common.text import how_to_install as how_to_install
