"""MOVED"""

from launcher.run.faults import FaultSchedule as FaultSchedule
