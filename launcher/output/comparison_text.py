"""MOVED"""

from launcher.reference.comparison import as_text as as_text
