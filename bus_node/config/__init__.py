"""A bus's private config: its types, its checks, and its way into per unit."""
