"""Generators and dispatchable loads. The solvers see every other device as generators too."""
