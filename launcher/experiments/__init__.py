"""An experiment sweeps cases, methods and faults, or runs the paper's problems again."""
