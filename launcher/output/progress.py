"""MOVED"""

from launcher.output.terminal import solve_progress as solve_progress
from launcher.output.terminal import status_line as status_line
