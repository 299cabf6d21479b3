"""MOVED"""

from launcher.verify.audit import Audit as Audit
