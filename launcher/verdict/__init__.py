"""From what the buses report to a verified result, or the reason why there is none."""
