"""All agents in one process. A seed replays exactly."""

from collections.abc import Iterator

from launcher.run.job import Job, RunOutput
from launcher.runtimes.simulate import clean_lockstep
from launcher.runtimes.simulate.simulation import Simulation


def run(job: Job) -> Iterator[RunOutput]:
    return (clean_lockstep.CleanLockstep if clean_lockstep.serves(job) else Simulation)(job).run()
