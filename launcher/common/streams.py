"""MOVED"""

from launcher.common.text import to_stderr as to_stderr
from launcher.common.text import to_stdout as to_stdout
from launcher.common.text import warn as warn
