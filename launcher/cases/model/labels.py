"""MOVED"""

from launcher.cases.case import Label as Label
from launcher.cases.case import Labels as Labels
