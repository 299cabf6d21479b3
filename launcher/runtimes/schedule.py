"""Which crashes and partitions are still to come and which are in force, in any runtime."""

from collections.abc import Sequence

from launcher.run.faults import Crash, Fault, Partition
from launcher.run.job import RunOutput
from launcher.run.result import FaultEvent


class FaultSchedule:
    """Faults go by their index in the job. The runtime does the killing and cutting."""

    def __init__(self, faults: Sequence[Fault], output: RunOutput) -> None:
        self.pending = {i: f for i, f in enumerate(faults) if isinstance(f, Partition | Crash)}
        self.in_force: dict[int, Crash | Partition] = {}
        self._output = output

    def due_rounds(self, bus: int) -> dict[int, int]:
        """The faults that this bus sets off by ending a round, with that round."""
        return {i: fault.at_round for i, fault in self.pending.items() if bus in fault.buses}

    def strike(self, index: int, at_round: int, now: float) -> None:
        fault = self.in_force[index] = self.pending.pop(index)
        self._output.hits[index] = 1
        kind = "crash" if isinstance(fault, Crash) else "partition"
        self._output.events.append(FaultEvent(kind, fault.buses, at_round, now))

    def lift(self, index: int, at_round: int, now: float) -> None:
        fault = self.in_force.pop(index)
        kind = "restart" if isinstance(fault, Crash) else "heal"
        self._output.events.append(FaultEvent(kind, fault.buses, at_round, now))

    def severed(self, one: int, other: int) -> bool:
        return any(
            isinstance(fault, Partition) and (one in fault.buses) != (other in fault.buses)
            for fault in self.in_force.values()
        )
