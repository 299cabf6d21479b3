"""MOVED"""

from launcher.runtimes.simulate.simulation import ProgressWatch as ProgressWatch
