"""The three ways to run one agent per bus. Each has `run(job)`, which yields for every period."""
