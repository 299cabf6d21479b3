"""Hiding costs and loads with differential privacy. docs/explanation/privacy.md has the proof."""
