"""Batteries, cars and heat stores, which carry energy from one period of a horizon to the next."""
