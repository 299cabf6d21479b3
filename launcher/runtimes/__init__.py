"""A job runs in `simulate`, which has `run`, or under the supervisor that `started` gives."""
