"""The paper's experiments, run again: its table beside ours, and its figures."""
