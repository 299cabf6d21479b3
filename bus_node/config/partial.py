"""MOVED"""

