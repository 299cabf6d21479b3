"""The three ways to run a job. `simulate` has `run`; the others a supervisor, from `started`."""
