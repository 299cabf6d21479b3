"""Batteries, which carry energy from one period of a horizon to the next."""
