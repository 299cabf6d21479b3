"""A bus's private data: its tables, their checks, and the states that are in force."""
