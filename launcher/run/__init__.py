"""What goes into a run and what comes out: options, faults, the job and the result."""
