"""One history: operators do things to their folders, and tell the oracle what they meant."""

import dataclasses
import itertools
import math
import random
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from unittest.mock import patch

from msgspec.structs import replace

import peeropf
from benchmarks.histories.devices import HOURS, OFFSET_HOURS, Devices, equipped
from benchmarks.histories.hosts import Hosts
from benchmarks.histories.noise import chosen
from benchmarks.histories.oracle import ZONES, Cells, Day, Truth, judged
from benchmarks.histories.page import Viewer
from bus_node.config.checks import CONFIG, load_config
from bus_node.config.in_force import periods_of
from bus_node.config.tables import Bus, Cost, Element, ServiceConfig
from bus_node.config.timetable import Timetable
from bus_node.maths.settings import Horizon
from bus_node.service.node import Node
from bus_node.storage.folder import CHECKPOINT
from bus_node.stubs import operator_pb2 as pb
from launcher.cases.model.grid import Grid
from launcher.observe.observer import Observer
from launcher.prepare.folders import config_text, write_folders
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from launcher.runtimes.processes import reserved_ports
from launcher.watch.overview import Overview

CASES = ("case9", "case6ww", "case14", "pandapower")
OF_DATA = (
    *("change_load", "change_load", "change_generator", "overload", "restore", "restore"),
    *("reprice_shedding", "narrow_band", "write_profile", "write_profile", "wait", "wait"),
    *("crash", "crash", "weather"),
)
OF_SWITCHES = ("trip", "trip", "close", "close", "close", "lose", "bring_back", "bring_back")
SHED_PRICE = 400.0
HORIZONS = 0.3
"""The share of the networks that plan ahead."""
HIDING = 0.3
"""Likewise, of those in which buses hide their data."""
EXACT = 0.5
"""Of those with areas, the share in which areas may choose Ipopt."""
METERS = 0.3
"""The share of the networks with streams of readings. Half of those hold them to a clock."""
WATCHED = 0.2
"""The share of the networks with a live page."""
FIRST_DAY = int(datetime(2031, 1, 1, tzinfo=UTC).timestamp()) // 60


@cache
def _case(name: str) -> peeropf.Case:
    if name != "pandapower":
        return peeropf.load_case(name)
    import pandapower.networks

    # It has a transformer with iron losses, switches that join buses, and limits on currents.
    net = pandapower.networks.example_simple()
    net.switch["closed"], net.bus["min_vm_pu"], net.bus["max_vm_pu"] = True, 0.9, 1.1
    for units in (net.sgen, net.gen):
        units["controllable"], units["min_p_mw"], units["max_p_mw"] = True, 0.0, units.p_mw
        units["min_q_mvar"], units["max_q_mvar"] = -3.0, 3.0
    for table, slope in (("ext_grid", 40), ("gen", 25), ("sgen", 32)):
        pandapower.create_poly_cost(net, 0, table, slope, cp2_eur_per_mw2=2.0)
    # Beside its one load stand another, fixed generation and a battery that is not dispatched.
    bus = net.load.bus[0]
    pandapower.create_load(net, bus, 0.9, 0.2, scaling=0.8)
    pandapower.create_sgen(net, bus, 1.5, 0.1, scaling=0.9, controllable=False)
    pandapower.create_storage(net, bus, 0.3, 1.0)
    return peeropf.load_case(net)


def draw_network(draw: random.Random) -> tuple[Grid, Options]:
    case = _case(draw.choice(CASES))
    options = Options(
        mode=draw.choice(["lockstep", "async"]),
        areas=draw.choice([None, None, 2, 3]),
    )
    return grid_for(case, options), options


class Life:
    def __init__(self, seed: int, kind: type[Hosts], scratch: Path, ports: list[int]) -> None:
        self.draw = draw = random.Random(seed)
        self.original, options = draw_network(draw)
        self.operations = OF_DATA + OF_SWITCHES
        devices = None
        if (own := random.Random(-seed - 1)).random() < HORIZONS:
            buses = equipped(self.original.buses, own)
            devices = Devices(slack_mw=options.tol * self.original.base_mva / 2)
            self.original = dataclasses.replace(self.original, buses=buses)
            self.operations += ("correct_energy", "correct_energy", "wait", "wait")
        self.truth = Truth(self.original, FIRST_DAY + draw.randrange(1440), devices=devices)
        self.owners, self.by_hand = self.original.owners(), draw.random() < 0.5
        if draw.random() < 0.5:
            self.truth.shed_prices = dict.fromkeys(self.original.buses, SHED_PRICE)
        self.configs = split(self.original, options)
        self._number_rows()
        if (own := random.Random(f"hiding {seed}")).random() < HIDING:
            self.operations += ("choose_privacy",)
            for key in self.configs:
                self._choose_privacy(key, own)
        self._update_seconds = None
        if (own := random.Random(f"meters {seed}")).random() < METERS:
            self.operations += ("read_meters",) * 4
            self._update_seconds = own.choice([None, None, 0.05, 0.5])
        if options.areas and (own := random.Random(f"exact {seed}")).random() < EXACT:
            self.operations += ("change_solver",)
            for key, config in self.configs.items():
                service = replace(
                    config.service, area_solver=own.choice(["ipopt"] * 3 + ["sweeps"])
                )
                self.configs[key] = replace(config, service=service)
        addresses = {key: f"127.0.0.1:{ports[i]}" for i, key in enumerate(self.configs)}
        written = {key: self._written(key, kind.tick_seconds) for key in self.configs}
        self.folders = write_folders(written, scratch, addresses, tls=kind.tls)
        self.hosts = kind(self.folders, self.owners, seed)
        self._old_checkpoints: dict[int, bytes] = {}
        self._corrected_at: dict[int, float] = {}
        self._clicks, self._viewer = random.Random(f"page {seed}"), None
        if self._clicks.random() < WATCHED:
            self._viewer = Viewer(self.folders.values(), self.hosts.nodes)

    def _number_rows(self) -> None:
        """By hand, each operator counts from 1, and a line takes the first row free at its ends."""
        self.generator_rows, self.line_rows = {}, {}
        for config in self.configs.values():
            generators = (each for bus in config.buses for each in bus.generators)
            for count, each in enumerate(generators, start=1):
                self.generator_rows[each.row] = count if self.by_hand else each.row
        taken = set[tuple[int, int]]()
        for line in self.original.lines:
            ends = (self.owners[line.from_bus], self.owners[line.to_bus])
            free = (n for n in itertools.count(1) if taken.isdisjoint((end, n) for end in ends))
            self.line_rows[line.row] = row = next(free) if self.by_hand else line.row
            taken.update((end, row) for end in ends)

    def _written(self, key: int, tick_seconds: float) -> ServiceConfig:
        config = self.configs[key]
        horizon = self.truth.devices and Horizon(len(HOURS), HOURS, OFFSET_HOURS)
        return replace(
            config,
            run=replace(config.run, horizon=horizon),
            service=replace(
                config.service,
                tick_seconds=tick_seconds,
                resend_ticks=1,
                update_seconds=self._update_seconds,
            ),
            buses=tuple(self._written_bus(number) for number in config.numbers),
            lines=tuple(replace(line, row=self.line_rows[line.row]) for line in config.lines),
            privacy=self.truth.noise.privacy.get(key),
        )

    def _written_bus(self, number: int) -> Bus:
        bus = self.truth.grid.buses[number]
        return replace(
            bus,
            generators=tuple(replace(g, row=self.generator_rows[g.row]) for g in bus.generators),
            elements=tuple(replace(x, row=self.generator_rows.get(x.row)) for x in bus.elements),
            shed_price_per_mwh=self.truth.shed_prices.get(number),
            shed_row=0 if self.by_hand else 100 + number,
        )

    def _choose_privacy(self, key: int, draw: random.Random) -> None:
        config, mean_load = self.configs[key], self._total_load() / len(self.owners)
        privacy = chosen(config.buses, mean_load, draw)
        self.truth.noise.privacy |= dict.fromkeys(config.numbers, privacy)

    def _told(self) -> dict[int, list[Bus]]:
        told = defaultdict(list)
        for period in (x for node in self.hosts.nodes.values() for x in periods_of(node.config)):
            for bus in period.buses:
                own = self.original.buses[bus.number].generators
                rows = {self.generator_rows[each.row]: each.row for each in own}
                generators = tuple(replace(each, row=rows[each.row]) for each in bus.generators)
                told[bus.number].append(replace(bus, generators=generators))
        return told

    def witness(self, node: Node) -> None:
        """Of a result that it has just published."""
        devices, ahead = self.truth.devices, node.config.ahead
        for number, result in node.driver.results(with_history=False).items():
            if devices and ahead and result.status == "solved" and node.driver.area.ended():
                own = self.original.buses[number].generators
                devices.follow(
                    ahead.count, result, {self.generator_rows[g.row]: g.row for g in own}
                )
                for row in (each.row for each in result.storage):
                    if self._corrected_at.get(row, -1.0) >= node.intake.updated:
                        devices.energies[row] = {}  # Its correction is still held back.

    async def operate(self) -> None:
        await getattr(self, self.draw.choice(self.operations))()

    async def let_it_run(self) -> None:
        """For a while, after which some service's checkpoint is put by."""
        await self.hosts.run(int(10 ** self.draw.uniform(0, 3.7)))
        if self._viewer:
            self._viewer.view(self._clicks.choice(list(self.owners)))
        if self.hosts.nodes:
            key = self.draw.choice(sorted(self.hosts.nodes))
            self.hosts.nodes[key]._save(durable=False)
            self._old_checkpoints[key] = (self.folders[key] / CHECKPOINT).read_bytes()

    async def verdict(self) -> str:
        """By the buses' own files, and by `peeropf status` if all are up."""
        await self.hosts.settle()
        self.truth.noise.told = self._told()
        look, grid = Observer(self.folders.values).look(), self.truth.now()
        if self.truth.noise.faults:
            return self.truth.noise.faults[0]
        up = {bus: r for bus, r in look.results.items() if self.owners[bus] in self.hosts.nodes}
        if any(result.status == "stale" for result in up.values()):
            return "WRONG: stale"
        generators = ((n, g.row) for n, bus in self.original.buses.items() for g in bus.generators)
        ends = set(judged(grid, up, {(n, self.generator_rows[row]): row for n, row in generators}))
        if wrong := [end for end in ends if "WRONG" in end]:
            return min(wrong)
        solved = "rightly not solved" not in ends
        if len(self.hosts.nodes) == len(self.folders):
            overview = Overview("", look)
            cost = math.fsum(result.cost for result in up.values())
            if overview.state != ("solved" if solved else "not_converged"):
                return f"WRONG: the status is {overview.state}: {overview.remarks()[-1:]}"
            if solved and not math.isclose(overview.document["cost"], cost, abs_tol=1e-6):
                return f"WRONG: the status has the cost {overview.document['cost']}, not {cost}"
            clicked = self._clicks.choice(list(self.owners))
            if self._viewer and (fault := self._viewer.fault(clicked, solved)):
                return fault
        return max(ends) if solved else "rightly not solved"

    # Updates, through the operator's interface.

    async def change_load(self) -> None:
        bus = self.draw.choice(list(self.original.buses.values()))
        extra = self.draw.uniform(0, 0.01) * self._total_load()
        await self._set_load(bus.number, bus.load_mw * self.draw.uniform(0.6, 1.1) + extra)

    async def read_meters(self) -> None:
        """Several services take bursts of readings, some of them invalid, in mid-run."""
        draw = self.draw
        for key in draw.choices(list(self.configs), k=draw.randint(2, 8)):
            requests = []
            for bus in draw.choices(self.configs[key].buses, k=draw.randint(1, 5)):
                mw = math.nan if draw.random() < 0.2 else bus.load_mw * draw.uniform(0.6, 1.1)
                requests.append(pb.UpdateRequest(bus=bus.number, load_mw=mw))
                if not math.isnan(mw):
                    self.truth.set_bus(bus.number, load_mw=mw)
            assert await self.hosts.feed(key, requests) == [math.isnan(x.load_mw) for x in requests]
            await self.hosts.run(int(10 ** draw.uniform(0, 3.5)))

    async def overload(self) -> None:
        number = self.draw.choice(list(self.original.buses))
        await self._set_load(number, self._total_load() * self.draw.uniform(1.5, 4))

    async def restore(self) -> None:
        for number, bus in self.original.buses.items():
            if self.truth.grid.buses[number] != bus:
                self.truth.set_bus(number, **{key: getattr(bus, key) for key in _RESTORED})
                self._edit(self.owners[number])

    async def change_generator(self) -> None:
        draw, buses = self.draw, self.original.buses
        number, generator = draw.choice([(n, g) for n in buses for g in buses[n].generators])
        polynomial = (draw.uniform(3, 30) / self._total_load(), 20.0, 0.0)
        p_max = self._p_max(generator.p_min_mw, generator.p_max_mw)
        self.truth.set_generator(number, generator.row, cost=Cost(polynomial), p_max_mw=p_max)
        row, cost = self.generator_rows[generator.row], pb.Cost(polynomial=polynomial)
        request = pb.UpdateRequest(generator=row, cost=cost, p_max_mw=p_max)
        await self.hosts.update(self.owners[number], request)

    async def correct_energy(self) -> None:
        """Often to the very number that its file has had all along."""
        buses = self.truth.grid.buses
        number, battery = self.draw.choice([(n, x) for n in buses for x in buses[n].storage])
        mwh = self.draw.choice([battery.energy_mwh, self.draw.random() * battery.energy_rating_mwh])
        storage = (replace(x, energy_mwh=mwh) if x is battery else x for x in buses[number].storage)
        self.truth.set_bus(number, storage=tuple(storage))
        self.truth.devices.energies[battery.row] = {}
        self._corrected_at[battery.row] = self.hosts.time()
        request = pb.UpdateRequest(storage=battery.row, energy_mwh=mwh)
        await self.hosts.update(self.owners[number], request)

    async def trip(self) -> None:
        line = self.draw.choice(self.original.lines)
        await self._switch(self.owners[self.draw.choice((line.from_bus, line.to_bus))], line.row)

    async def close(self) -> None:
        free = sorted(self.truth.opened - self._around_the_lost())
        for key, row in self.draw.sample(free, min(len(free), 3)):
            await self._switch(key, row, close=True)

    # Edits of the files, and then a reload.

    async def reprice_shedding(self) -> None:
        number = self.draw.choice(list(self.original.buses))
        self.truth.shed_prices[number] = SHED_PRICE * self.draw.uniform(0.5, 1.5)
        if self.draw.random() < 0.3:
            del self.truth.shed_prices[number]
        self._edit(self.owners[number])

    async def choose_privacy(self) -> None:
        self._choose_privacy(key := self.draw.choice(list(self.configs)), self.draw)
        self._edit(key)

    async def change_solver(self) -> None:
        """That takes a restart, and its checkpoint is then of the other solver."""
        key = self.draw.choice(sorted(self.hosts.nodes))
        solver = "sweeps" if self.hosts.nodes[key].config.is_exact else "ipopt"
        await self.hosts.stop(key)
        self._edit(key, area_solver=solver)
        await self._start_again(key)

    async def narrow_band(self) -> None:
        bus = self.draw.choice(list(self.original.buses.values()))
        lower = self.draw.uniform(0, 0.2) * (bus.v_max_pu - bus.v_min_pu)
        self.truth.set_bus(bus.number, v_max_pu=bus.v_max_pu - lower)
        self._edit(self.owners[bus.number])

    async def write_profile(self) -> None:
        draw, key = self.draw, self.draw.choice(list(self.configs))
        starts = sorted(draw.sample(range(0, 1440, 15), draw.randint(1, 4)))
        by_element, (separator, mark) = draw.random() < 0.7, draw.choice([",.", ";,"])
        rows = {start: self._cells(key, by_element) for start in starts}
        self.truth.days[key] = day = Day(draw.choice(list(ZONES)), rows)
        columns = list(dict.fromkeys(column for row in day.rows.values() for column in row))
        lines = [["period", *map(self._heading, columns)]]
        for start, cells in day.rows.items():
            time = f"{start // 60:02}:{start % 60:02}"
            lines.append([time, *(str(cells.get(x, "")).replace(".", mark) for x in columns)])
        (self.folders[key] / "day.csv").write_text("\n".join(map(separator.join, lines)))
        self._edit(key, profile="day.csv", time_zone=day.zone)

    # What nobody asks for.

    async def wait(self) -> None:
        """The buses notice the new time one after another."""
        self.truth.minute += self.draw.randrange(1440)
        for node in self.draw.sample(list(self.hosts.nodes.values()), len(self.hosts.nodes)):
            node._keep_up()
            await self.hosts.run(self.draw.choice([0, 30]))

    async def weather(self) -> None:
        self.hosts.loss = self.draw.choice([0, 0, 0.1, 0.3])
        self.hosts.repeats = self.draw.choice([0, 0.1])

    async def crash(self) -> None:
        up = sorted(self.hosts.nodes)
        struck = self.draw.sample(up, min(len(up), self.draw.choice([1, 1, 2, len(up)])))
        for key in struck:
            await self.hosts.stop(key)
        for key in struck:
            await self._start_again(key)

    async def lose(self) -> None:
        """Its neighbours open their lines to it."""
        if len(self.hosts.nodes) == len(self.folders):
            await self.hosts.stop(self.draw.choice(sorted(self.hosts.nodes)))
            for key, row in sorted(self._around_the_lost() - self.truth.opened):
                await self._switch(key, row)

    async def bring_back(self) -> None:
        opened = self._around_the_lost()
        for key in self.folders.keys() - self.hosts.nodes.keys():
            await self._start_again(key)
        for key, row in sorted(opened) if self.draw.random() < 0.8 else ():
            await self._switch(key, row, close=True)

    async def _start_again(self, key: int) -> None:
        """From its last checkpoint, from an old one, or with none."""
        path, choice = self.folders[key] / CHECKPOINT, self.draw.random()
        if choice < 0.35:
            path.unlink(missing_ok=True)
        elif choice < 0.7 and key in self._old_checkpoints:
            path.write_bytes(self._old_checkpoints[key])
        await self.hosts.start(key)

    def _around_the_lost(self) -> set[tuple[int, int]]:
        return {
            (self.owners[end], line.row)
            for key in self.folders.keys() - self.hosts.nodes.keys()
            for line in self.configs[key].lines
            for end in (line.from_bus, line.to_bus)
            if self.owners[end] != key
        }

    async def _set_load(self, number: int, mw: float) -> None:
        self.truth.set_bus(number, load_mw=mw)
        await self.hosts.update(self.owners[number], pb.UpdateRequest(bus=number, load_mw=mw))

    async def _switch(self, key: int, row: int, close: bool = False) -> None:
        (self.truth.opened.discard if close else self.truth.opened.add)((key, row))
        rows = {"close_lines" if close else "open_lines": [self.line_rows[row]]}
        await self.hosts.update(key, pb.UpdateRequest(**rows))

    def _edit(self, key: int, **service: str) -> None:
        there = load_config(self.folders[key])
        buses = tuple(map(self._written_bus, there.numbers))
        edited = replace(there, buses=buses, service=replace(there.service, **service))
        edited = replace(edited, privacy=self.truth.noise.privacy.get(key))
        (self.folders[key] / CONFIG).write_text(config_text(edited))
        if key in self.hosts.nodes:
            self.hosts.nodes[key].intake.reload()

    def _cells(self, key: int, by_element: bool) -> Cells:
        draw, config = self.draw, self.configs[key]
        bus, line = draw.choice(config.buses), draw.choice(config.lines)
        cells = {
            ("load_scale", 0): draw.uniform(0.5, 1.15),
            ("sgen_scale", 0): draw.uniform(0, 1.5),
            **{("price_per_mwh", g.row): draw.uniform(10, 40) for g in bus.generators},
        }
        if by_element and line.table:
            switch = (f"{line.table}.in_service", line.index)
            cells |= {k: v for each in bus.elements for k, v in self._of_element(each, bus).items()}
        else:
            switch = ("line", line.row)
            cells["load_mw", bus.number] = bus.load_mw * draw.uniform(0, 1.2)
            cells["load_mvar", bus.number] = bus.load_mvar * draw.uniform(0, 1.2)
            for each in bus.generators:
                cells["p_max_mw", each.row] = self._p_max(each.p_min_mw, each.p_max_mw)
        cells[switch] = draw.choice([0, 1, 1])
        return {column: value for column, value in cells.items() if draw.random() < 0.6}

    def _of_element(self, element: Element, bus: Bus) -> Cells:
        values = {"in_service": self.draw.choice([0, 1, 1])}
        if element.table in ("gen", "sgen") and element.row:
            (own,) = (each for each in bus.generators if each.row == element.row)
            values["max_p_mw"] = self._p_max(own.p_min_mw, own.p_max_mw)
        elif element.p_mw:
            values["p_mw"] = self.draw.uniform(0, 2)
        else:
            return {}
        return {(f"{element.table}.{key}", element.index): x for key, x in values.items()}

    def _heading(self, column: tuple[str, int]) -> str:
        key, number = column
        of_generators = dict.fromkeys(("p_max_mw", "price_per_mwh"), self.generator_rows)
        rows = (of_generators | {"line": self.line_rows}).get(key, {})
        return key if key.endswith("scale") else f"{key}:{rows.get(number, number)}"

    def _p_max(self, low: float, high: float) -> float:
        return max(low, min(high, 2 * self._total_load()) * self.draw.uniform(0.3, 1))

    def _total_load(self) -> float:
        return sum(bus.load_mw for bus in self.original.buses.values())


_RESTORED = ("load_mw", "v_max_pu", "generators")


async def live(seed: int, verdicts: int, hosts: type[Hosts]) -> Counter[str]:
    """Before each verdict come up to three operations, the later ones in mid-run."""

    class OnOurClock(Timetable):
        """For the buses alone. Whoever looks at them has the machine's clock."""

        def now(self) -> int | None:
            return self.at(datetime.fromtimestamp(60 * life.truth.minute, UTC))

    def published(node: Node, store: Callable[[Node], None] = Node._store_result) -> None:
        store(node)
        life.witness(node)

    ends, system = Counter[str](), random.Random(seed)
    with (
        ExitStack() as stack,
        tempfile.TemporaryDirectory() as scratch,
        reserved_ports(14) as ports,
        patch("bus_node.service.own_data.Timetable", OnOurClock),
        patch("bus_node.privacy.draws.SystemRandom", lambda: system),
        patch.object(Node, "_store_result", published),
    ):
        life = Life(seed, hosts, Path(scratch), list(ports))
        stack.enter_context(patch("bus_node.service.intake.time", life.hosts))
        try:
            await life.weather()
            for key in life.folders:
                await life.hosts.start(key)
            for _ in range(verdicts):
                for _ in range(life.draw.randint(1, 3)):
                    await life.let_it_run()
                    await life.operate()
                ends[await life.verdict()] += 1
        finally:
            for key in list(life.hosts.nodes):
                await life.hosts.stop(key)
    return ends
