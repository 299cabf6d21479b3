"""Sweeps over cases, methods and faults."""
