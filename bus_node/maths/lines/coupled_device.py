"""A device in the rounds of its bus: its schedule, its commitments and its couplings' penalties."""

from typing import Final

from bus_node.maths.device import LEVERS, Device, Schedule
from bus_node.maths.lines.coupling import LeverCoupling, coupling_of
from bus_node.maths.lines.equations import HOPELESS_PRICE
from bus_node.maths.lines.node import Node
from bus_node.maths.tolerances import Tolerances

REVIEW_PASSES: Final = 64
LEVER_PASSES: Final = 16
"""A lever takes another step no sooner than this, since its price leaps at first."""
SLIDING: Final = 8.0
"""A schedule slides if it has moved this much further than its multipliers, in ADMM's norm."""
LEAST_SHARE: Final = 1e-3
MOST_FIRMNESS: Final = 1024.0
TILT: Final = 0.02
"""To part periods that are alike, a device misjudges negative prices by up to half this share."""
TILTED_PASSES: Final = 128
GOLDEN: Final = 0.618034
"""The fractions of its multiples all differ, and most of all those of neighbours."""


class CoupledDevice:
    def __init__(self, device: Device, nodes: list[Node], tolerances: Tolerances) -> None:
        """The nodes are in the order of the states."""
        self.device, self._mismatch = device, tolerances.mismatch
        self.schedule: Schedule = device.schedule(tolerances.mismatch)
        self.is_lever = device.quantity in LEVERS
        self.possible: bool = device.is_possible()
        load = tolerances.load
        self.couplings = [coupling_of(device, nodes[t], t, x, load) for t, x in device.entries]
        """There is one for each state in which it runs."""
        self.is_committed = False
        self._share, self._passes, self._tilted_until = 1.0, 0, 0
        self._keep_to_choices()

    def powers(self) -> list[float]:
        return [each.planned for each in self.couplings]

    def prices(self) -> list[float]:
        return [each.multiplier for each in self.couplings]

    def pull(self) -> None:
        for each in self.couplings:
            each.pull(self._share * each.firmness)

    def follow(self) -> None:
        is_due = not self.is_lever or self._passes % LEVER_PASSES == 0
        if is_due and self.is_committed and self.schedule.reconsider(self.prices(), failed=False):
            self._keep_to_choices()
        targets = [each.target() for each in self.couplings]
        planned = self.schedule.nearest(targets, [each.penalty for each in self.couplings])
        for t, each in enumerate(self.couplings):
            each.follow(planned[t])
        self._passes += 1
        if self._passes % REVIEW_PASSES == 0:
            if not (self.is_lever or self.device.is_held):
                self._lighten()
                self._break_ties()
            self._firm_up()
            for each in self.couplings:
                each.last_planned, each.last_multiplier = each.planned, each.multiplier

    def commit(self) -> bool:
        """Fix the choices that keep it from following, and tell whether there were any."""
        if fixed := self.schedule.commit(self.powers(), self.prices()):
            self._keep_to_choices()
        return fixed

    def forget_commitments(self) -> None:
        self.schedule = self.device.schedule(self._mismatch)
        self._keep_to_choices()

    def within(self, mismatch: float, scale: float) -> bool:
        return self.possible and all(each.within(mismatch, scale) for each in self.couplings)

    def hopeless(self) -> bool:
        return not self.possible or any(abs(x.multiplier) > HOPELESS_PRICE for x in self.couplings)

    def _keep_to_choices(self) -> None:
        """A lever's commitments bound the lever itself. One that is held has one for all states."""
        self.is_committed, is_held = self.schedule.is_committed(), self.device.is_held
        bounds = self.schedule.bounds() if self.is_lever else []
        for t, each in enumerate(self.couplings):
            if isinstance(each, LeverCoupling):
                low, high = bounds[0 if is_held else t]
                each.lever.keep_within(low, high)
                each.is_pulled = is_held and not self.is_committed

    def _firm_up(self) -> None:
        """Stiffen each coupling that stays apart while only its y moves, and soften the others.

        A price that must climb from one kink of a cost to the next would otherwise crawl.
        """
        for each in self.couplings:
            move, rise = each.planned - each.last_planned, each.multiplier - each.last_multiplier
            is_apart = abs(each.gap) > 0.1 * self._mismatch
            is_stuck = is_apart and abs(rise) > SLIDING * each.penalty * abs(move)
            each.firmness = max(1.0, min(each.firmness * (2.0 if is_stuck else 0.5), MOST_FIRMNESS))

    def _lighten(self) -> None:
        """Lighten the penalty in a trade with a generator of the same bus, which needs no line."""
        moved = repriced = 0.0
        for each in self.couplings:
            move, rise = each.planned - each.last_planned, each.multiplier - each.last_multiplier
            moved += each.penalty * move * move
            repriced += rise * rise / each.penalty
        if moved > SLIDING * SLIDING * repriced:
            self._share = max(self._share / 2, LEAST_SHARE)
        elif moved < repriced:
            self._share = min(self._share * 2, 1.0)

    def _break_ties(self) -> None:
        """Tilt the prices once, for a while, if two periods have one power and negative price.

        Losses then earn money, so an even plan can be a saddle, which the steps would never leave.
        """
        if self._tilted_until == 0:
            paid = sorted([x.multiplier - abs(x.planned) for x in self.couplings if x.is_paid()])
            if any(paid[t] < paid[t - 1] * (1 - 1e-9) for t in range(1, len(paid))):
                self._tilted_until = self._passes + TILTED_PASSES
        tilt = TILT if self._passes < self._tilted_until else 0.0
        for t, each in enumerate(self.couplings):
            each.tilt = tilt * (t * GOLDEN % 1 - 0.5)
