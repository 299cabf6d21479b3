"""MOVED"""

from launcher.output.terminal import case_text as as_text  # noqa: F401
