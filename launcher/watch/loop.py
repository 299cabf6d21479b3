"""MOVED"""

from launcher.watch.server import PAUSE_SECONDS as PAUSE_SECONDS
from launcher.watch.server import for_watching as for_watching
from launcher.watch.server import solve_watched as solve_watched
from launcher.watch.server import watch as watch
