"""The loop over a job's periods, and what each of them has cost."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec.structs import replace

from bus_node.config.tables import ServiceConfig
from bus_node.folder.report import BusResult
from launcher.run.job import Job, RunOutput


class Network(ABC):
    """A job's buses, which stay up from one period to the next."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._zero: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(4, int))
        """What each bus's tally read when the period began."""
        self._past_lives: dict[int, BusResult] = {}
        """The last words of buses that have crashed in this period, for their history."""

    @abstractmethod
    def solve(self, configs: dict[int, ServiceConfig], last: bool) -> RunOutput:
        """Give each service its data, and wait until all have ended or some are given up."""

    def run(self) -> Iterator[RunOutput]:
        for index in range(self.job.periods):
            yield self.of_period(
                self.solve(self.job.in_force(index), index == self.job.periods - 1)
            )

    def of_period(self, output: RunOutput) -> RunOutput:
        """Count only the rounds, steps, messages and bytes since the last call."""
        spent = {bus: (_tally(r) - self._zero[bus]).tolist() for bus, r in output.results.items()}
        # Buses may have made different counts before their last run. Its rounds must line up.
        earlier: dict[object, int] = {}
        for bus, result in output.results.items():
            own = spent[bus][0] - result.rounds
            earlier[_run(result)] = max(own, earlier.get(_run(result), own))
        for bus, result in output.results.items():
            whole = self._whole(bus, result)
            self._past_lives.pop(bus, None)
            self._zero[bus], (rounds, steps, messages, size) = _tally(result), spent[bus]
            whole = _renumbered(whole, earlier[_run(result)] if rounds else -result.rounds)
            output.results[bus] = replace(
                whole, rounds=rounds, steps=steps, messages=messages, bytes=size
            )
        return output

    def restarted(
        self, before: Mapping[int, BusResult], after: Mapping[int, BusResult], state_lost: bool
    ) -> None:
        """A tally starts from the checkpoint's, or from nothing, so the zero moves with it."""
        for bus in before.keys() & after.keys():
            self._past_lives[bus] = self._whole(bus, before[bus])
            if state_lost:  # Its neighbours tell it the rounds since the last change.
                self._zero[bus] -= _tally(before[bus]) - (before[bus].rounds, 0, 0, 0)
            self._zero[bus] = np.minimum(self._zero[bus], _tally(after[bus]))

    def _whole(self, bus: int, result: BusResult) -> BusResult:
        """Let a history count its effort as the period does, and add that of any past lives."""
        _, steps, messages, _ = (_tally(result) - self._zero[bus]).tolist()
        history = dict(result.history)
        for name, more in (
            ("steps", steps - result.steps),
            ("messages", messages - result.messages),
        ):
            if more and name in history:
                history[name] = [count + more for count in history[name]]
        return _continued(self._past_lives.get(bus), replace(result, history=history))


def _tally(result: BusResult) -> np.ndarray:
    return np.array(
        [result.all_rounds, result.earlier_steps + result.steps, result.all_messages, result.bytes]
    )


def _run(result: BusResult) -> object:
    """Give a key that is alike for the buses of an island."""
    return result.epoch, result.ending and result.rounds


def _continued(past: BusResult | None, present: BusResult) -> BusResult:
    """Add the history from before a crash, unless the rounds have been counted anew since."""
    if past is None or not (past.history and present.history) or present.epoch[1] == 0:
        return present
    rounds = present.history["round"]
    if len(rounds) > 1 and rounds[0] == rounds[1] - rounds[0]:
        return present
    count = bisect_right(past.history["round"], min([present.epoch[1], *(n - 1 for n in rounds)]))
    return replace(
        present,
        history={name: past.history[name][:count] + own for name, own in present.history.items()},
        history_times=past.history_times[:count] + present.history_times,
    )


def _renumbered(result: BusResult, earlier: int) -> BusResult:
    """Number a history's rounds as the period does, and drop those of an earlier period."""
    if not (earlier and result.history):
        return result
    rounds = [earlier + number for number in result.history["round"]]
    first = bisect_right(rounds, 0)
    history = {name: values[first:] for name, values in result.history.items()}
    history["round"] = rounds[first:]
    return replace(result, history=history, history_times=result.history_times[first:])
