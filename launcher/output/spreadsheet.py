"""MOVED"""

from launcher.output.tables import csv_text as csv_text
