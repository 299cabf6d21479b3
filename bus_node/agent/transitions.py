"""Which epoch comes next. Every choice of one is made here.

when                                    the next epoch                          counts from
a bus starts with no checkpoint         the first, which is cold                0
it starts from one                      that of the checkpoint                  its round
it hears of a greater epoch             that one, or a long leap towards it     as told
a neighbour has restarted               the next warm one                       our round
what a neighbour said has proved false  the same
the data or the switches change         the next warm one                       0
a run fails that began warm             the next cold one                       0
a run fails that began cold             none: the run has ended

The prices at which a run gave up are no place to start from, so a cold epoch then takes the place
of a warm one or of a checkpoint's. It also does if a line's state is one that no bus would accept.
A restart that finds no rounds left counts from 0.
"""

from bus_node.agent.epoch import Epoch
from bus_node.agent.records import Ending


class Transitions:
    def __init__(self, limit: int, fixed_rounds: bool, starts_over: bool, from_cold: bool) -> None:
        """`starts_over` is the method's."""
        self._limit = limit
        self._fixed_rounds = fixed_rounds
        self._starts_over = starts_over
        self.from_cold = from_cold
        """Whether these rounds go back to a cold start, so that another would gain nothing."""

    def for_checkpoint(self, epoch: Epoch, rounds_done: int, ending: Ending | None) -> Epoch:
        if ending == "gave_up":
            return epoch.next_cold()
        return Epoch(epoch.number, min(rounds_done, self._limit - 1))

    def at_start(self, saved: Epoch) -> Epoch:
        start = self._count_on_from(saved.start)
        return saved.next_warm() if start == 0 < saved.start else Epoch(saved.number, start)

    def after_restart(self, theirs: Epoch, rounds_done: int, ending: Ending | None) -> Epoch:
        if ending == "gave_up":
            return theirs.next_cold()
        return theirs.next_warm(self._count_on_from(max(rounds_done, theirs.start)))

    def after_change(self, epoch: Epoch, ending: Ending | None) -> Epoch:
        return epoch.next_cold() if ending == "gave_up" else epoch.next_warm()

    def after_failure(self, epoch: Epoch, ending: Ending, mended: bool, age: int) -> Epoch | None:
        """A crash in mid-run earns no more rounds, but it may be what made the prices diverge.

        So may altered copies. They earn the first epoch another try only, as they may never cease.
        Where the `age` of the bus's youngest line is far below the limit, the rounds were not run.
        """
        if ending == "gave_up":
            again = (mended and epoch.number == 0) or not (self.from_cold and epoch.cold)
        else:
            again = (not self.from_cold and self._starts_over) or age < self._limit // 2
        return epoch.next_cold() if again else None

    def enter(self, epoch: Epoch, after: Ending | None) -> None:
        self.from_cold = epoch.cold if epoch.start == 0 else self.from_cold and after is None

    def _count_on_from(self, rounds_done: int) -> int:
        if rounds_done < self._limit - 1:
            return rounds_done
        return self._limit - 1 if self._fixed_rounds else 0
