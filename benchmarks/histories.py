"""Seeded lives of a network: whatever is done to it, each verdict must fit the present data."""

import dataclasses
import random
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from statistics import median
from typing import Any

from msgspec.structs import replace

import peeropf
from benchmarks import measure
from benchmarks.network import Network
from benchmarks.optima import gap
from bus_node.config.tables import ServiceConfig
from bus_node.storage.checkpoint import Checkpoint
from bus_node.storage.report import BusResult
from launcher.cases.model.grid import Grid
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.reference import central
from launcher.reference.verify import audit
from launcher.run.options import Options
from launcher.solve import solve_grid

CASES = ("case9", "case6ww", "case9", "case14")
OF_DATA = ("change", "change", "overload", "restore", "restore", "restart", "restart", "weather")
OF_TOPOLOGY = (*OF_DATA, "trip", "trip", "close", "close", "lose", "bring_back")


class Operator:
    """Draws the operations. `grid` is the truth, with all its lines; `opened` has the switches."""

    def __init__(self, name: str, draw: random.Random, **options: Any) -> None:
        self.draw, self.options = draw, Options(runtime="simulate", max_rounds=5000, **options)
        self.grid = self.original = grid_for(_case(name), self.options)
        self.opened: set[tuple[int, int]] = set()
        """Pairs of a service and a row."""
        self._configs = split(self.grid, self.options)

    def configs(self) -> dict[int, ServiceConfig]:
        return {
            key: replace(
                config,
                buses=tuple(self.grid.buses[number] for number in config.numbers),
                lines=tuple(replace(x, open=(key, x.row) in self.opened) for x in config.lines),
            )
            for key, config in self._configs.items()
        }

    def change(self) -> None:
        draw, original = self.draw, self.original
        bus = draw.choice(list(original.buses.values()))
        load = bus.load_mw * draw.uniform(0.6, 1.1) + draw.uniform(0, 3)
        generators = tuple(
            replace(g, cost=replace(g.cost, polynomial=(draw.uniform(0.01, 0.1), 20.0, 0.0)))
            for g in bus.generators
        )
        self._set(bus.number, load_mw=load, generators=generators)

    def overload(self) -> None:
        bus = self.draw.choice(list(self.original.buses.values()))
        load = sum(each.p_max_mw for each in self.original.generators_by_row().values())
        self._set(bus.number, load_mw=load * self.draw.uniform(0.7, 2))

    def restore(self) -> None:
        for bus in self.original.buses.values():
            self._set(bus.number, load_mw=bus.load_mw)

    def trip(self) -> None:
        line = self.draw.choice(self.grid.lines)
        end = self.draw.choice((line.from_bus, line.to_bus))
        self.opened.add((self.grid.owners()[end], line.row))

    def close(self) -> None:
        self.opened -= set(self.draw.sample(sorted(self.opened), min(len(self.opened), 2)))

    def ties_to(self, key: int) -> set[tuple[int, int]]:
        """The neighbours' switches on the lines to this service."""
        owners, lines = self.grid.owners(), self._configs[key].lines
        ends = {(owners[end], x.row) for x in lines for end in (x.from_bus, x.to_bus)}
        return {end for end in ends if end[0] != key}

    def _set(self, number: int, **changes: Any) -> None:
        buses = self.grid.buses | {number: replace(self.grid.buses[number], **changes)}
        self.grid = dataclasses.replace(self.grid, buses=buses)

    def judge(self, results: Mapping[int, BusResult]) -> list[str]:
        """How each island that is up has ended."""
        islands = self.grid.without_lines({row for _, row in self.opened}).by_island()
        return [self._judge(x, results) for x in islands if x.buses.keys() <= results.keys()]

    def _judge(self, island: Grid, results: Mapping[int, BusResult]) -> str:
        own = [results[bus] for bus in island.buses]
        optimum = _optimum(repr(island), lambda: central.solve(island))
        if not any(each.status == "solved" for each in own):
            if not optimum.solved:
                return "rightly not solved"
            cold = solve_grid(dataclasses.replace(island, areas={}), self.options)
            return "WRONG: stuck" if cold.solved else "feasible, but not solved from cold either"
        checked = audit(
            island, (r.bus for r in own if r.bus), (g for r in own for g in r.generators)
        )
        if not (all(each.status == "solved" for each in own) and checked.passes(1e-4)):
            return "WRONG: called solved, but not a solution"
        if not optimum.solved:
            return "solved, where Ipopt fails"
        close = abs(checked.cost - optimum.cost) < 1e-3 or gap(checked.cost, optimum.cost) <= 1e-4
        return "solved" if close else f"WRONG: cost {checked.cost}, for {optimum.cost}"


class Life:
    """Carries the operations out on agents, with messages lost, repeated and overtaken."""

    def __init__(self, name: str, seed: int, **options: Any) -> None:
        self.draw = random.Random(seed)
        self.operator = Operator(name, self.draw, **options)
        self.network = Network(self.operator.configs(), seed)
        self._saved: dict[int, Checkpoint] = {}
        self._lost: set[int] = set()

    def do(self, operation: str) -> None:
        getattr(self if hasattr(self, operation) else self.operator, operation)()
        for key in self._lost:
            self.operator.opened |= self.operator.ties_to(key)
        for key, config in self.operator.configs().items():
            if config != self.network.configs[key]:
                self.network.update(key, config)

    def let_it_run(self) -> None:
        """For a while, after which some service writes a checkpoint."""
        for _ in range(int(10 ** self.draw.uniform(0, 3.7))):
            self.network.step()
        if self.network.areas:
            self._save(self.draw.choice(sorted(self.network.areas)))

    def verdicts(self) -> list[str]:
        return self.operator.judge(self.network.run().results())

    def weather(self) -> None:
        self.network.loss = self.draw.choice([0, 0, 0.1, 0.3])
        self.network.repeats = self.draw.choice([0, 0.1])

    def restart(self) -> None:
        up = sorted(self.network.areas)
        for key in self.draw.sample(up, min(len(up), self.draw.choice([1, 1, 2, len(up)]))):
            if self.draw.random() < 0.5:
                self._save(key)
            self._boot(key)

    def lose(self) -> None:
        key = self.draw.choice(sorted(self.network.configs))
        self.network.drivers.pop(key, None)
        self._lost.add(key)

    def bring_back(self) -> None:
        if self._lost:
            self._lost.remove(key := min(self._lost))
            self._boot(key)
            if self.draw.random() < 0.8:
                self.operator.opened -= self.operator.ties_to(key)

    def _save(self, key: int) -> None:
        self._saved[key] = self.network.drivers[key].checkpoint()

    def _boot(self, key: int) -> None:
        """From its last checkpoint, however old, or with none."""
        if self.draw.random() < 0.4:
            self._saved.pop(key, None)
        self.network.boot(key, self._saved.get(key))


@cache
def _case(name: str) -> peeropf.Case:
    return peeropf.load_case(name)


_OPTIMA: dict[str, central.Optimum] = {}


def _optimum(key: str, solve: Callable[[], central.Optimum]) -> central.Optimum:
    if len(_OPTIMA) > 1000:
        _OPTIMA.clear()
    return _OPTIMA.get(key) or _OPTIMA.setdefault(key, solve())


def soak_one(seed: int, operations: int = 50) -> Counter[str]:
    """A verdict after each operation. A third of them strike while another is being solved."""
    life = Life(CASES[seed % 3], seed, rules=1 if seed % 4 == 3 else 2)
    ends = Counter[str]()
    for _ in range(operations):
        if life.draw.random() < 1 / 3:
            life.do(life.draw.choice(OF_DATA))
            life.let_it_run()
        life.do(life.draw.choice(OF_DATA))
        ends.update(life.verdicts())
    return ends


def switch_one(seed: int) -> Counter[str]:
    """Eight operations at any moments, with a verdict now and then and at the end."""
    draw = random.Random(seed)
    options = {"mode": draw.choice(["lockstep", "async"]), "areas": draw.choice([None, None, 2, 4])}
    life, ends = Life(CASES[seed % len(CASES)], seed, **options), Counter[str]()
    life.weather()
    for left in reversed(range(8)):
        life.let_it_run()
        life.do(draw.choice(OF_TOPOLOGY))
        if not left or draw.random() < 0.2:
            ends.update(life.verdicts())
    return ends


def soak() -> None:
    """200 histories of 50 operations: updates, restarts and loss. A quarter are under rules 1."""
    measure.tally(soak_one, range(200))


def switching() -> None:
    """1,000 schedules of trips, closings, lost buses, updates, restarts and message faults."""
    measure.tally(switch_one, range(1000))


def ageing(cases: Sequence[str] = ("case9",)) -> None:
    """One load goes up by 10% and down again, 500 times in all. Rounds, by update."""
    measure.header("case", "cold", "1st", "2nd", "499th", "500th", "median", "most")
    for name in cases:
        rounds = rounds_of_updates(name, 500)
        measure.row(name, *rounds[:3], *rounds[-2:], median(rounds[1:]), max(rounds[1:]))


def rounds_of_updates(name: str, count: int) -> list[int]:
    network = Network(split(grid_for(_case(name), Options()), Options())).run()
    key, config = max(network.configs.items(), key=lambda item: item[1].buses[0].load_mw)
    (bus,) = config.buses
    higher = replace(config, buses=(replace(bus, load_mw=1.1 * bus.load_mw),))
    rounds = [network.agents[key].round]
    for update in range(count):
        network.update(key, config if update % 2 else higher)
        assert network.run().agents[key].ending == "calm"
        rounds.append(network.agents[key].round)
    return rounds
