"""Taps and phase shifters, each a private control of the bus at one end of its transformer."""
