"""MOVED"""

from launcher.output.terminal import print_result as print_result
from launcher.output.terminal import print_summary as print_summary
