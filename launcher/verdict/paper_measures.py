"""MOVED"""

from launcher.verdict.history import paper_measures as measures  # noqa: F401
