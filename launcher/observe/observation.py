"""MOVED"""

from launcher.observe import GRACE_SECONDS as GRACE_SECONDS
from launcher.observe import Observation as Observation
