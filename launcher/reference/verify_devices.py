"""MOVED"""

from launcher.verify import audit_states as audit_states
