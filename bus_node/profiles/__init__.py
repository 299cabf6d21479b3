"""Profiles: tables with a row for each period, what their columns mean, and when each row holds."""
