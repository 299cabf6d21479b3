"""Periods as intervals of time. A moment is a count of seconds since 1970 began, in UTC."""
