"""The `lines` method at one bus: a node in each state of the grid, with its devices between.

The bus's cluster runs the steps. `clusters.py` has those loops.
"""

from collections.abc import Mapping
from math import log
from typing import Final, Literal

from bus_node.maths.lines.coupled_device import CoupledDevice
from bus_node.maths.lines.coupling import Coupling
from bus_node.maths.lines.edge import LinesEdge
from bus_node.maths.lines.end import voltage_at
from bus_node.maths.lines.equations import Equations
from bus_node.maths.lines.node import Node
from bus_node.maths.method import Numbers
from bus_node.maths.model import BusProblem, Point, Voltages
from bus_node.maths.settings import RunSettings
from bus_node.maths.task import Outcome, Ties
from bus_node.maths.tolerances import COST, Tolerances

SCALE_PER_PRICE: Final = 0.1
"""At a bus with no cost of its own, a price of 1 vouches for this tolerance scale."""
CATCH_UP_PASSES: Final = 200
"""A bus takes at most this many passes to find its schedules again from the state of its lines."""
RECOMMITTING: Final = 10.0
"""Once a bus has committed to choices, it makes more within this many times the tolerances."""
PATIENCE: Final = 2000.0
"""A bus beside an open line asks for more than the public scales until its lines are this old."""


class LinesMethod:
    exchanges = 1
    certifies = True
    starts_over = True
    history_size = 128
    measure_names: tuple[str, ...] = ()

    def __init__(self, bus: BusProblem, settings: RunSettings) -> None:
        self._flow_limit = settings.flow_limit
        self.tolerances = Tolerances(settings)
        self.nodes = [self._node(bus, t) for t in range(len(bus.states))]
        """They are in the order of the states."""
        self.edges: Mapping[int, LinesEdge] = {}
        self._bus = bus
        self._devices: list[CoupledDevice] = []
        self._couplings: list[list[Coupling]] = []
        """They are listed by state."""
        self._equations: list[Equations] = []
        self._suspect = 0
        self._connect(bus, first_age=0)

    def update(self, bus: BusProblem) -> None:
        """Take new data. With no device, a state whose data are the same goes on where it is."""
        before = dict(zip(self._bus.slots, self.nodes, strict=True))
        self.nodes = [before[slot] for slot in bus.slots]
        for t, state in enumerate(bus.states):
            if self._devices or bus.devices or state != self.nodes[t].bus:
                node = self._node(bus, t)
                node.continue_from(self.nodes[t])
                self.nodes[t] = node
        self._connect(bus, first_age=1)  # That is older than at a bus which has just started.

    def step_with_devices(self) -> bool:
        """Let the devices answer twice to each step, and tell whether more rounds are wasted."""
        for _ in range(CATCH_UP_PASSES if any(node.behind for node in self.nodes) else 0):
            self._pass("whole")
            if self._devices_within(0.1):
                break
        if all(device.is_lever for device in self._devices):
            self._pass("whole")
        else:
            self._pass("outputs")
            self._pass("rest")
        hopeless = any(device.hopeless() for device in self._devices)
        for node in self.nodes:
            hopeless |= node.finish_round()
        return hopeless

    def balances(self) -> list[Node]:
        return self.nodes

    def outputs(self, t: int) -> tuple[float, ...]:
        """List those of a state. Devices follow their schedules, so any gap shows as a mismatch."""
        if not (units := self.nodes[t].units):
            return ()
        outputs: list[float] = []
        for unit in units:
            outputs.append(unit.p.now)
            outputs.append(unit.reactive())
        for each in self._couplings[t]:
            each.put_planned(outputs)
        return tuple(outputs)

    def point(self) -> Point:
        points = [node.point(self.outputs(t)) for t, node in enumerate(self.nodes)]
        if len(points) == 1 and not self._devices:
            return points[0]
        return self._bus.answer(points, [device.powers() for device in self._devices])

    def converged(self, point: Point, far: Mapping[int, Voltages]) -> bool:
        return self._settled(point, far, 1.0) and self._can_follow(point)

    def is_restless(self, ease: float = 1.0) -> bool:
        """Tell whether it surely has not converged. That is cheap, since it needs no answer."""
        for end in self.nodes[self._suspect].ends:
            if not end.line.dual_residuals_within(ease):
                return True
        return not self._devices_within(ease)

    def may_commit(self) -> bool:
        restless = self.is_restless(self._ease())
        return not (restless or all(x.schedule.can_follow(x.powers()) for x in self._devices))

    def commit(self, point: Point, far: Mapping[int, Voltages]) -> None:
        if self.may_commit() and self._settled(point, far, self._ease()):
            for each in self._devices:
                if each.commit() and each.is_lever:
                    return  # The bus's other levers may yet make up for that one's step.

    def forget_commitments(self) -> None:
        for each in self._devices:
            each.forget_commitments()

    def measures(self) -> Numbers:
        return ()

    def residuals(self) -> tuple[float, float]:
        primal = dual = 0.0
        for t, node in enumerate(self.nodes):
            for end in node.ends:
                own = end.line.residuals()
                primal, dual = max(primal, own[0]), max(dual, own[1])
            for coupling in self._couplings[t]:
                primal, dual = max(primal, abs(coupling.gap)), max(dual, coupling.dual_residual)
        return primal, self.tolerances.price * dual

    def hopeless(self) -> bool:
        return any(node.hopeless() for node in self.nodes)

    def terms(self) -> Ties:
        return {(t, x.row): x.line.terms() for t, node in enumerate(self.nodes) for x in node.ends}

    def place(self, point: Point, outcome: Outcome) -> None:
        """In an exact area the bus never steps. It is put where Ipopt's answer is."""
        for t, own in enumerate(point.states):
            node, scale = self.nodes[t], self.tolerances.price
            node.voltage = voltage_at(log(own.voltage[0]), own.voltage[1])
            node.price_p, node.price_q = own.price_p / scale, own.price_q / scale
            for end in node.ends:
                (a, b), (magnitude, angle) = outcome.ties[t, end.row], own.terminal(end.row)
                terminal = voltage_at(log(magnitude), angle)
                end.place(terminal, 2 * terminal[1] if end.is_dc else a, b)

    def start_afresh(self) -> bool:
        return False

    def counters(self) -> dict[str, int]:
        """Count the infeasible steps of the state that had most."""
        return {"infeasible_subproblems": max([node.infeasible_steps for node in self.nodes])}

    def agrees(self, t: int, point: Point, ease: float = 1.0) -> bool:
        """Tell whether the lines and devices of one state have settled, to eased tolerances."""
        node, allowed = self.nodes[t], ease * self.tolerances.mismatch
        scale = ease * min(self._tolerance_scale(t, point), self._island_scale(t))
        of_lines = of_devices = 0.0
        for end in node.ends:
            if not end.line.dual_residuals_within(scale):
                return False
            of_lines += end.line.cost_error()
        for each in self._couplings[t]:
            if not each.within(allowed, scale) or each.overrun() > allowed:
                return False
            of_devices += each.cost_error()
        return max(abs(of_lines), abs(of_devices)) <= COST * scale * self.tolerances.load

    def _ease(self) -> float:
        return RECOMMITTING if any(x.is_committed for x in self._devices) else 1.0

    def _settled(self, point: Point, far: Mapping[int, Voltages], ease: float) -> bool:
        states, allowed = point.states, ease * self.tolerances.mismatch
        for _ in self.nodes:  # The state that failed last time is likely to fail again.
            t = self._suspect
            node = self.nodes[t]
            if not (node.feasible and (node.ends or node.moved < 1e-9)):
                return False
            if not self.agrees(t, states[t], ease):
                return False
            mismatch, violation = node.residuals(states[t], far)
            if not (mismatch <= allowed and violation <= allowed):
                return False
            self._suspect = (t + 1) % len(self.nodes)
        return all(device.possible for device in self._devices)

    def _can_follow(self, point: Point) -> bool:
        return all(x.schedule.can_follow(point.schedules[i]) for i, x in enumerate(self._devices))

    def _tolerance_scale(self, t: int, point: Point) -> float:
        """Estimate the network's cost in natural units, as far as this bus can vouch for it.

        The public estimate ignores congestion, so it is near 0 where free power could serve all
        the load. Our own cost is a sure lower bound. A price only shows that some bus has a cost,
        and that bus then applies its sure bound.
        """
        tolerances = self.tolerances
        if (scale := tolerances.scale) == 1.0:
            return scale
        own = abs(self.nodes[t].cost(point.outputs)) / (tolerances.price * tolerances.load)
        if own > 1e-9:
            return max(scale, min(1.0, own / tolerances.bus_count))
        for end in self.nodes[t].ends:
            scale = max(scale, SCALE_PER_PRICE * min(1.0, abs(end.line.p.multiplier)))
        return scale

    def _island_scale(self, t: int) -> float:
        """Estimate the cost of the island that an open line may have left, in natural units.

        Every such island has a bus beside an open line, which vouches only for the worth of the
        power that it passes on. A small island settles quickly, so the doubt fades with age.
        """
        node = self.nodes[t]
        if (
            self._bus.slots[t] not in self._bus.switched
            or node.bus.is_after_outage
            or not node.ends
        ):
            return 1.0
        worth = max([abs(end.line.p.multiplier * end.line.p.consensus) for end in node.ends])
        return max(worth / self.tolerances.load, (node.ends[0].line.age() / PATIENCE) ** 3)

    def _node(self, bus: BusProblem, t: int) -> Node:
        return Node(bus.states[t], self._flow_limit, self.tolerances)

    def _pass(self, part: Literal["whole", "outputs", "rest"]) -> None:
        """A lever is part of its circuit, so it answers only once to the two parts of a step."""
        outputs_only, linearised = part == "outputs", part == "rest"
        for device in self._devices:
            if not (linearised and device.is_lever):
                device.pull()
        for t, node in enumerate(self.nodes):
            if outputs_only:
                node.step_outputs(self._equations[t])
            else:
                node.step(self._equations[t], linearised)
        for device in self._devices:
            if not (outputs_only and device.is_lever):
                device.follow()

    def _devices_within(self, share: float) -> bool:
        return all(each.within(share * self.tolerances.mismatch, share) for each in self._devices)

    def _connect(self, bus: BusProblem, first_age: int) -> None:
        """Make the edges and the devices, each of which goes on from where its forerunner is."""
        last = self._couplings_by_name()
        self._bus = bus
        by_slot = [self.nodes[t] for t in bus.in_slot_order]
        self.edges = {
            far: LinesEdge(by_slot, far, self.edges[far].age if far in self.edges else first_age)
            for far in bus.neighbours
        }
        self._devices = [CoupledDevice(each, self.nodes, self.tolerances) for each in bus.devices]
        self._couplings = [[] for _ in self.nodes]
        self._equations = [Equations() for _ in self.nodes if bus.devices]
        for each in self._devices:
            for coupling in each.couplings:
                self._couplings[coupling.state].append(coupling)
        for name, coupling in self._couplings_by_name().items():
            if name in last:
                coupling.planned, coupling.multiplier = last[name].planned, last[name].multiplier

    def _couplings_by_name(self) -> dict[tuple[type, str, int, int], Coupling]:
        return {
            (type(x.device), x.device.quantity, x.device.row, self._bus.slots[each.state]): each
            for x in self._devices
            for each in x.couplings
        }
