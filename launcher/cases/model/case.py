"""MOVED"""

from launcher.cases.case import Case as Case
from launcher.cases.case import Omission as Omission
from launcher.cases.case import Origin as Origin
from launcher.cases.case import Table as Table
from launcher.cases.case import demand_of as demand_of
from launcher.cases.case import labels_of as labels_of
from launcher.cases.case import origin_of as origin_of
