"""MOVED"""

from launcher.verify import audit_tables as audit  # noqa: F401
