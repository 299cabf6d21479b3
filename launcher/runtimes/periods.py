"""The loop over a job's periods, and what each of them has cost."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec.structs import replace

from bus_node.config.tables import ServiceConfig
from bus_node.storage.report import BusResult
from launcher.run.job import Job, RunOutput


class Network(ABC):
    """A job's buses, which stay up from one period to the next."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._zero: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(3, int))
        """What each bus's tally read when the period began."""

    @abstractmethod
    def solve(self, configs: dict[int, ServiceConfig], last: bool) -> RunOutput:
        """Give each service its data, and wait until all have ended or some are given up."""

    def run(self) -> Iterator[RunOutput]:
        for index in range(self.job.periods):
            yield self.of_period(
                self.solve(self.job.in_force(index), index == self.job.periods - 1)
            )

    def of_period(self, output: RunOutput) -> RunOutput:
        """With the rounds, messages and bytes since the last call."""
        for bus, result in output.results.items():
            reading, history = _tally(result), result.history
            rounds, messages, size = (reading - self._zero[bus]).tolist()
            self._zero[bus] = reading
            if history and (earlier := rounds - result.rounds) > 0:
                history = history | {"round": [earlier + each for each in history["round"]]}
            output.results[bus] = replace(
                result, rounds=rounds, messages=messages, bytes=size, history=history
            )
        return output

    def restarted(
        self, before: Mapping[int, BusResult], after: Mapping[int, BusResult], state_lost: bool
    ) -> None:
        """A tally starts from the checkpoint's, or from nothing, so the zero moves with it."""
        for bus in before.keys() & after.keys():
            if state_lost:  # Its neighbours tell it the rounds since the last change.
                self._zero[bus] -= _tally(before[bus]) - (before[bus].rounds, 0, 0)
            self._zero[bus] = np.minimum(self._zero[bus], _tally(after[bus]))


def _tally(result: BusResult) -> np.ndarray:
    return np.array([result.all_rounds, result.all_messages, result.bytes])
