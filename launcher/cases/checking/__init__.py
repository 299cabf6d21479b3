"""The faults of a case, and what is worth a warning."""
