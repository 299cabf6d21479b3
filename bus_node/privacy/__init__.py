"""Hiding costs and loads with differential privacy. docs/privacy.md has the proof."""
