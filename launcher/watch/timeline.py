"""MOVED"""

from launcher.watch.page import GAP_SECONDS as GAP_SECONDS
from launcher.watch.page import WIDTH as WIDTH
