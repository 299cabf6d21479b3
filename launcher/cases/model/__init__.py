"""The grid that a case means, and the batteries of a case."""

from launcher.cases import columns as columns  # MOVED
