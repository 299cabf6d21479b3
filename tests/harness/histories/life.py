"""One history: operators do things to their folders, and tell the oracle what they meant."""

import dataclasses
import itertools
import math
import random
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

from msgspec.structs import replace

import peeropf
from bus_node.config.file import CONFIG, load_config
from bus_node.config.in_force import states_of
from bus_node.config.tables import Bus, Element, Outage, ServiceConfig
from bus_node.devices.generator.table import Cost
from bus_node.folder.files import CHECKPOINT
from bus_node.folder.report import BusResult
from bus_node.maths.settings import Horizon
from bus_node.operator.changes import request_for
from bus_node.service.node import Node, Transport
from bus_node.stubs import operator_pb2 as pb
from bus_node.testbed.faults import Loss
from launcher.cases.grid import Grid
from launcher.observe import Observer
from launcher.prepare.folders import config_text, write_folders
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.reference import central
from launcher.run.options import Options
from launcher.runtimes.processes import reserved_ports
from launcher.watch.overview import Overview
from tests.harness.histories import controls, forecasts, outages
from tests.harness.histories.clocks import (
    CHANGES,
    DAY,
    HOUR,
    HOURS,
    OFFSET_HOURS,
    STEADY,
    Clock,
    share_time,
)
from tests.harness.histories.devices import (
    TRADER,
    Devices,
    Store,
    equipped,
    paid_to_run,
    with_losses_and_tariffs,
)
from tests.harness.histories.forecasts import Cells
from tests.harness.histories.hosts import Hosts
from tests.harness.histories.noise import chosen
from tests.harness.histories.oracle import UNSOLVED, Truth, judged
from tests.harness.histories.page import Viewer
from tests.harness.histories.witness import Witness

CASES = ("case9", "case6ww", "case14", "pandapower")
OF_DATA = (
    *("change_load", "change_load", "change_generator", "overload", "restore", "restore"),
    *("reprice_shedding", "narrow_band", "write_profile", "send_forecast", "send_forecast"),
    *("crash", "crash", "weather"),
)
OF_TIME = ("wait", "wait", "wait", "cross", "cross", "step_back", "misdate", "put_hours_off")
OF_DEVICES = ("correct_energy", "correct_energy", "correct_output", "interrupt", "wait", "cross")
OF_SWITCHES = ("trip", "trip", "close", "close", "close", "lose", "bring_back", "bring_back")
SHED_PRICE = 400.0
HORIZONS = 0.3
"""The share of the networks that plan ahead."""
PAID = 0.05
"""Of those, the share with negative prices."""
OUTAGES = 0.25
"""Of the others, the share whose dispatch must survive outages."""
HIDING = 0.3
"""Likewise, of those in which buses hide their data."""
EXACT = 0.5
"""Of those with areas, the share in which areas may choose Ipopt."""
METERS = 0.3
"""The share of the networks with streams of readings. Half of those hold them to a clock."""
WATCHED = 0.2
"""The share of the networks with a live page."""
STEERING = range(15, 20)
"""Of every twenty seeds, these have taps, shifters or DC lines."""
TRADING = (0, 10, 12, 13, 14, 16)
"""Likewise, these have selling prices and stores with losses, if they plan ahead."""
BY_BASELINES, LOSING = (13, 23, 33, 43), (22, 23, 32, 42)
"""Of every fifty seeds, these run a baseline if they have areas, and those lose copies for good."""
FELL_SHORT = "a baseline fell short"
SKEW_SECONDS = 3.0
HELD_UP = "rightly held up by a clock"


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
        self._by_baseline = bool(options.areas) and seed % 50 in BY_BASELINES
        if self._by_baseline:
            method = random.Random(f"method {seed}").choice(["admm", "atc", "app"])
            options = dataclasses.replace(options, method=method, max_rounds=400)
        self.operations = OF_DATA + OF_SWITCHES + OF_TIME
        devices, zone = None, draw.choice(list(CHANGES))
        change = datetime(2031, *draw.choice(CHANGES[zone]), tzinfo=UTC).timestamp()
        if (own := random.Random(-seed - 1)).random() < HORIZONS:
            buses = equipped(self.original.buses, own)
            if random.Random(f"paid {seed}").random() < PAID:
                buses = paid_to_run(buses)
            if seed % 20 in TRADING:
                buses = with_losses_and_tariffs(buses, random.Random(f"stores {seed}"))
            devices = Devices(own.choice([zone, "UTC"]), options.tol * self.original.base_mva / 2)
            self.original = dataclasses.replace(self.original, buses=buses)
            self.operations += OF_DEVICES
        failures, own = 0, random.Random(f"outage {seed}")
        if own.random() < OUTAGES and not devices:
            self.original, failures = outages.with_rules(self.original, own), own.randint(1, 4)
            self.operations += ("change_reserve", "change_outage") * 2
        if seed % 20 in STEERING:
            self.original = controls.steered(self.original, random.Random(f"controls {seed}"))
        self.owners, self.by_hand = self.original.owners(), draw.random() < 0.5
        self.configs = split(self.original, options)
        clocks = {key: Clock(draw.uniform(-1, 1) * SKEW_SECONDS) for key in self.configs}
        self.truth = Truth(
            self.original, change - draw.uniform(0, 2 * DAY), clocks, devices=devices
        )
        self._zones = {key: draw.choice([zone, zone, zone, *STEADY]) for key in self.configs}
        if draw.random() < (0.8 if failures else 0.5):
            self.truth.shed_prices = dict.fromkeys(self.original.buses, SHED_PRICE)
        self.truth.failures = [self._failure(own) for _ in range(failures)]
        for number, each in ((n, x) for n, bus in self.original.buses.items() for x in bus.storage):
            began = self.truth.spans(self.owners[number])[0][0]
            devices.stores[each.row] = Store(each, devices.zone, (began, each.energy_mwh))
        self._number_rows()
        self.witness = Witness(self.truth, self.generator_rows, self.line_rows)
        if (own := random.Random(f"hiding {seed}")).random() < HIDING:
            self.operations += ("choose_privacy",)
            for key in self.configs:
                self._choose_privacy(key, own)
        self._update_seconds = None
        if (own := random.Random(f"meters {seed}")).random() < METERS:
            self.operations += ("read_meters",) * 4
            self._update_seconds = own.choice([None, None, 0.05, 0.5])
        may_choose = options.areas and not self._by_baseline
        if may_choose and (own := random.Random(f"exact {seed}")).random() < EXACT:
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
        if seed % 50 in LOSING:
            self.hosts.for_good = {2: Loss(rate=0.05, resend=False)}
        self._old_checkpoints: dict[int, bytes] = {}
        self.addressed = min(self.folders)
        """The service that was last sent an update. If it is down, its clock dates that."""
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
        zone = (devices := self.truth.devices) and devices.zone.removeprefix("UTC")
        horizon = devices and Horizon(len(HOURS), HOURS, OFFSET_HOURS, time_zone=zone)
        return replace(
            config,
            run=replace(config.run, horizon=horizon, outages=len(self.truth.failures)),
            outages=tuple(self._written_outages(key)),
            service=replace(
                config.service,
                tick_seconds=tick_seconds,
                resend_ticks=1,
                update_seconds=self._update_seconds,
                time_zone=self._zones[key],
            ),
            buses=tuple(self._written_bus(number) for number in config.numbers),
            lines=tuple(replace(line, row=self.line_rows[line.row]) for line in config.lines),
            privacy=self.truth.noise.privacy.get(key),
        )

    def _failure(self, draw: random.Random) -> outages.Failure:
        """Prefer one that the case can survive, or few histories would have any answer."""
        prices = self.truth.shed_prices
        grid = self.original.with_each_bus(
            lambda x: replace(x, shed_price_per_mwh=prices.get(x.number), shed_row=100 + x.number)
        )
        for _ in range(4):
            if central.solve(outages.secured(grid, [found := outages.drawn(grid, draw)])).solved:
                break
        return found

    def _written_outages(self, key: int) -> Iterator[Outage]:
        config = self.configs[key]
        own = {each.row for bus in config.buses for each in bus.generators}
        for number, (ends, units) in enumerate(self.truth.failures, start=1):
            lines = tuple(self.line_rows[x] for x in ends if set(ends[x]) & set(config.numbers))
            if (generators := tuple(self.generator_rows[x] for x in units & own)) or lines:
                yield Outage(number, lines, generators)

    def _written_bus(self, number: int) -> Bus:
        bus, rows, lines = self.truth.grid.buses[number], self.generator_rows, self.line_rows
        units = (replace(g, row=rows[g.row], dc_line=lines.get(g.dc_line)) for g in bus.generators)
        return replace(
            bus,
            generators=tuple(units),
            controls=tuple(replace(x, row=lines[x.row]) for x in bus.controls),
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
        for period in (x for node in self.hosts.nodes.values() for x in states_of(node.config)):
            for bus in period.buses:
                own = self.original.buses[bus.number].generators
                rows = {self.generator_rows[each.row]: each.row for each in own}
                generators = tuple(replace(each, row=rows[each.row]) for each in bus.generators)
                told[bus.number].append(replace(bus, generators=generators))
        return told

    def clock(self, key: int) -> float:
        return self.truth.clocks[key].shows(self.truth.time)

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
        apart = await self._settle()
        self.truth.noise.told = self._told()
        self.truth.noise.cells = [
            {bus: each.get(key, {}) for bus, key in self.owners.items()}
            for each in self.truth._cells()
        ]
        islands = list(self.truth.islands())
        for node in self.hosts.nodes.values():
            self.witness.check(node, node.status().state)
        if faults := self.witness.faults + self.truth.noise.faults:
            return faults[0]
        if apart and (fault := await self._not_held_up(apart)):
            return fault
        look = Observer(self.folders.values).look()
        up = {bus: r for bus, r in look.results.items() if self.owners[bus] in self.hosts.nodes}
        if stale := [result.reason for result in up.values() if result.status == "stale"]:
            return f"WRONG: stale: {stale[0]}"
        generators = ((n, g.row) for n, bus in self.original.buses.items() for g in bus.generators)
        rows = {(n, self.generator_rows[row]): row for n, row in generators}
        terminals = ((n, x.row) for x in self.original.lines for n in (x.from_bus, x.to_bus))
        lines = {(n, self.line_rows[row]): row for n, row in terminals}
        ends = {judged(x, up, rows, lines) for x in islands if x.buses.keys() <= up.keys() - apart}
        if self._by_baseline and UNSOLVED in ends:
            ends = ends - {UNSOLVED} | {FELL_SHORT}
        if wrong := [end for end in ends if "WRONG" in end]:
            return min(wrong)
        solved = ends.isdisjoint({"rightly not solved", FELL_SHORT})
        if apart:
            return (
                "WRONG: the status is solved" if Overview("", look).state == "solved" else HELD_UP
            )
        together = share_time([x for key in self.folders for x in self.truth.spans(key)[:1]])
        if len(self.hosts.nodes) == len(self.folders) and together:
            overview = Overview("", look)
            cost = math.fsum(result.cost for result in up.values())
            if overview.state != ("solved" if solved else "not_converged"):
                return f"WRONG: the status is {overview.state}: {overview.remarks()[-1:]}"
            if solved and not math.isclose(overview.document["cost"], cost, abs_tol=1e-6):
                return f"WRONG: the status has the cost {overview.document['cost']}, not {cost}"
            clicked = self._clicks.choice(list(self.owners))
            if self._viewer and (fault := self._viewer.fault(clicked, solved)):
                return fault
        return max(ends) if solved else min(ends & {"rightly not solved", FELL_SHORT})

    async def _settle(self) -> set[int]:
        """Return the buses that are up and must wait, since their island's periods differ."""
        while True:
            # Solving a short period can end a bus's wait for its clock, which its timer notices.
            spans = list(map(self.truth.spans, self.folders))
            for key, node in self.hosts.nodes.items():
                self.witness.notice(key)
                node._keep_up()
            await self.hosts.settle(apart := self.truth.apart())
            if spans == list(map(self.truth.spans, self.folders)):
                return {bus for bus in apart if self.owners[bus] in self.hosts.nodes}

    async def _not_held_up(self, apart: set[int]) -> str | None:
        """None of these buses may say solved, and their services must come to name the cause."""
        nodes = [self.hosts.nodes[key] for key in sorted({self.owners[bus] for bus in apart})]
        for _ in range(100):
            await self.hosts.run(300)
            statuses = [node.status() for node in nodes]
            ended = [n for x in statuses for n in apart & x.buses.keys() if x.buses[n].ending]
            if not ended and all(each.stalled and each.stalled.apart for each in statuses):
                return None
        if ended:
            return f"WRONG: buses {ended} have ended, although their periods differ"
        return "WRONG: a service does not say that the periods differ"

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
                    self.truth.read(key, ("load_mw", bus.number))
            self.addressed = key
            assert await self.hosts.feed(key, requests) == [math.isnan(x.load_mw) for x in requests]
            await self.hosts.run(int(10 ** draw.uniform(0, 3.5)))

    async def overload(self) -> None:
        number = self.draw.choice(list(self.original.buses))
        await self._set_load(number, self._total_load() * self.draw.uniform(1.5, 4))

    async def restore(self) -> None:
        for number, bus in self.original.buses.items():
            if (now := self.truth.grid.buses[number]) != bus:
                self.truth.set_bus(number, **{key: getattr(bus, key) for key in _RESTORED})
                for each in now.generators:
                    self.truth.set_generator(number, each.row, output_mw=each.output_mw)
                self._edit(self.owners[number])

    async def change_generator(self) -> None:
        draw, buses = self.draw, self.original.buses
        units = [(n, g) for n in buses for g in buses[n].generators if g.row != TRADER]
        number, generator = draw.choice(units)
        polynomial = (draw.uniform(3, 30) / self._total_load(), 20.0, 0.0)
        p_max = self._p_max(generator.p_min_mw, generator.p_max_mw)
        self.truth.set_generator(number, generator.row, cost=Cost(polynomial), p_max_mw=p_max)
        row, cost = self.generator_rows[generator.row], pb.Cost(polynomial=polynomial)
        request = pb.UpdateRequest(generator=row, cost=cost, p_max_mw=p_max)
        own = (x for x in buses[number].elements if x.row == generator.row)
        columns = [("p_max_mw", generator.row), ("price_per_mwh", generator.row)]
        self.truth.read(
            self.owners[number], *columns, *((f"{x.table}.max_p_mw", x.index) for x in own)
        )
        await self._update(self.owners[number], request)

    async def change_reserve(self) -> None:
        buses, share = self.original.buses, self.draw.choice(outages.SHARES)
        number, row = self.draw.choice([(n, g.row) for n in buses for g in buses[n].generators])
        self.truth.set_generator(number, row, redispatch=share)
        request = request_for({"generator": self.generator_rows[row], "redispatch": share})
        await self._update(self.owners[number], request)

    async def correct_energy(self) -> None:
        """Often to the very number that its file has had all along."""
        buses = self.truth.grid.buses
        number, battery = self.draw.choice([(n, x) for n in buses for x in buses[n].storage])
        period = await self._set_right(self.owners[number])
        mwh = self.draw.choice([battery.energy_mwh, self.draw.random() * battery.energy_rating_mwh])
        storage = (replace(x, energy_mwh=mwh) if x is battery else x for x in buses[number].storage)
        self.truth.set_bus(number, storage=tuple(storage))
        self.truth.devices.stores[battery.row].stated = (period[0], mwh)
        self.witness.corrected_at[battery.row] = self.hosts.time()
        await self._update(
            self.owners[number], pb.UpdateRequest(storage=battery.row, energy_mwh=mwh)
        )

    async def correct_output(self) -> None:
        buses, devices = self.truth.grid.buses, self.truth.devices
        number, each = self.draw.choice([(n, g) for n in buses for g in buses[n].generators])
        period = await self._set_right(self.owners[number])
        mw = self._p_max(each.p_min_mw, each.p_max_mw) * self.draw.uniform(0.3, 1)
        self.truth.set_generator(number, each.row, output_mw=mw)
        devices.stated[each.row], devices.outputs[each.row, period] = (period, mw), mw
        request = pb.UpdateRequest(generator=self.generator_rows[each.row], output_mw=mw)
        await self._update(self.owners[number], request)

    async def send_forecast(self) -> None:
        """Now and then a spoilt one comes after it, which must change nothing."""
        key = self.addressed = self.draw.choice(list(self.configs))
        text = self._new_forecast(key)
        texts = [text, text + "\nsoon"][: self.draw.choice([1, 1, 2])]
        requests = [pb.UpdateRequest(forecast=each.encode()) for each in texts]
        assert await self.hosts.feed(key, requests) == [False, True][: len(texts)], text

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

    async def change_outage(self) -> None:
        """Its operators edit their folders one after another, in mid-run."""
        before = {key: list(self._written_outages(key)) for key in self.configs}
        failures = self.truth.failures
        failures[self.draw.randrange(len(failures))] = self._failure(self.draw)
        for key in (x for x in self.configs if list(self._written_outages(x)) != before[x]):
            self._edit(key)
            await self.hosts.run(self.draw.choice([0, 300]))

    async def choose_privacy(self) -> None:
        self._choose_privacy(key := self.draw.choice(list(self.configs)), self.draw)
        self._edit(key)

    async def change_solver(self) -> None:
        """That takes a restart, and its checkpoint is then of the other solver."""
        key = self.draw.choice(sorted(self.hosts.nodes))
        solver = "sweeps" if self.hosts.nodes[key].config.is_exact else "ipopt"
        await self._stop(key)
        self._edit(key, area_solver=solver)
        await self._start_again(key)

    async def narrow_band(self) -> None:
        bus = self.draw.choice(list(self.original.buses.values()))
        lower = self.draw.uniform(0, 0.2) * (bus.v_max_pu - bus.v_min_pu)
        self.truth.set_bus(bus.number, v_max_pu=bus.v_max_pu - lower)
        self._edit(self.owners[bus.number])

    async def write_profile(self) -> None:
        key = self.draw.choice(list(self.configs))
        self._zones[key] = self.draw.choice([self._zones[key], *CHANGES, *STEADY])
        (self.folders[key] / "day.csv").write_text(self._new_forecast(key))
        self._edit(key, profile="day.csv", time_zone=self._zones[key])

    # Time, and what the clocks make of it.

    async def wait(self) -> None:
        await self._pass(self.draw.random() * self.draw.choice([60, 3 * HOUR, DAY, DAY, 2 * DAY]))

    async def cross(self) -> None:
        """A period ends in mid-run, at one bus after another."""
        if ends := [span[1] for key in self.folders for span in self.truth.spans(key)[:1]]:
            await self._pass(max(0, min(ends) - self.truth.time - SKEW_SECONDS - 1))
            await self.hosts.run(self.draw.choice([0, 3000]))
            await self.change_load()
            for _ in range(self.draw.choice([2, 4, 4, 4, 4])):
                await self.hosts.run(int(10 ** self.draw.uniform(0, 3)))
                await self._pass(2)

    async def step_back(self) -> None:
        """Just after a period has begun, clocks are set back to before that."""
        await self.cross()
        if self.draw.random() < 0.7:
            await self._settle()
        await self._put_off(self._some(), -self.draw.uniform(5, 20))

    async def misdate(self) -> None:
        """For three seconds, clocks are off by months or years. Their buses may boot like that."""
        keys, days = self._some(), self.draw.choice([-1, 1]) * self.draw.uniform(40, 20_000)
        booted = [key for key in keys if key in self.hosts.nodes and self.draw.random() < 0.3]
        for key in booted:
            await self._stop(key)
        await self._put_off(keys, days * DAY)
        for key in booted:
            await self._start_again(key)
        await (self._settle() if self.draw.random() < 0.5 else self.hosts.run(300))
        self.truth.time += 3
        await self._put_off(keys, 0)

    async def put_hours_off(self) -> None:
        await self._put_off(self._some(), self.draw.uniform(-14, 14) * HOUR)

    async def set_clocks(self) -> None:
        self.truth.time += 30
        await self._put_off(list(self.folders), 0)

    def _some(self) -> list[int]:
        """Choose one service, or all, as when they share a source of time."""
        return self.draw.sample(list(self.folders), self.draw.choice([1, 1, len(self.folders)]))

    async def _set_right(self, key: int) -> tuple[float, float]:
        """Whoever corrects a device first sets a clock that is hours off. Return the period."""
        if abs(self.truth.clocks[key].error) > 60:
            await self._put_off([key], 0)
        return self.truth.spans(key)[0]

    async def _put_off(self, keys: list[int], seconds: float) -> None:
        for key in keys:
            self.truth.clocks[key].error = seconds
        await self._pass(0)

    async def _pass(self, seconds: float) -> None:
        """The buses notice the new time one after another, while the others go on solving."""
        self.truth.time += seconds
        for key in self.folders:
            self.witness.notice(key)
        for node in self.draw.sample(list(self.hosts.nodes.values()), len(self.hosts.nodes)):
            await self.hosts.run(self.draw.choice([0, 30]))
            node._keep_up()

    # What nobody asks for.

    async def interrupt(self) -> None:
        """A service is down for a while, in which time passes and devices are corrected."""
        await self._stop(key := self.draw.choice(sorted(self.hosts.nodes)))
        for each in self.draw.choices([self.wait, self.correct_energy, self.correct_output], k=3):
            await each()
            await self.hosts.run(100)
        await self._start_again(key)

    async def weather(self) -> None:
        self.hosts.loss = self.draw.choice([0, 0, 0.1, 0.3])
        self.hosts.repeats = self.draw.choice([0, 0.1])

    async def crash(self) -> None:
        up = sorted(self.hosts.nodes)
        struck = self.draw.sample(up, min(len(up), self.draw.choice([1, 1, 2, len(up)])))
        for key in struck:
            await self._stop(key)
        for key in struck:
            await self._start_again(key)

    async def lose(self) -> None:
        """Its neighbours open their lines to it."""
        if len(self.hosts.nodes) == len(self.folders):
            await self._stop(self.draw.choice(sorted(self.hosts.nodes)))
            for key, row in sorted(self._around_the_lost() - self.truth.opened):
                await self._switch(key, row)

    async def bring_back(self) -> None:
        opened = self._around_the_lost()
        for key in self.folders.keys() - self.hosts.nodes.keys():
            await self._start_again(key)
        for key, row in sorted(opened) if self.draw.random() < 0.8 else ():
            await self._switch(key, row, close=True)

    async def _stop(self, key: int) -> None:
        await self.hosts.stop(key)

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
        self.truth.read(self.owners[number], ("load_mw", number))
        await self._update(self.owners[number], pb.UpdateRequest(bus=number, load_mw=mw))

    async def _update(self, key: int, request: pb.UpdateRequest) -> None:
        self.addressed = key
        await self.hosts.update(key, request)

    async def _switch(self, key: int, row: int, close: bool = False) -> None:
        (self.truth.opened.discard if close else self.truth.opened.add)((key, row))
        rows = {"close_lines" if close else "open_lines": [self.line_rows[row]]}
        await self._update(key, pb.UpdateRequest(**rows))

    def _edit(self, key: int, **service: str) -> None:
        there = load_config(self.folders[key])
        buses = tuple(map(self._written_bus, there.numbers))
        edited = replace(there, buses=buses, service=replace(there.service, **service))
        edited = replace(edited, privacy=self.truth.noise.privacy.get(key))
        edited = replace(edited, outages=tuple(self._written_outages(key)))
        (self.folders[key] / CONFIG).write_text(config_text(edited))
        if key in self.hosts.nodes:
            self.hosts.nodes[key].intake.reload()

    def _new_forecast(self, key: int) -> str:
        """Tell the oracle of one, and return its text."""
        by_element = self.draw.random() < 0.7
        cells = partial(self._cells, key, by_element)
        forecast = forecasts.drawn(self._zones[key], self.truth.moment(key), cells, self.draw)
        if self.truth.devices:  # The manual gives no mean of a value and an empty first cell.
            rows = forecast.rows
            rows[min(rows)] = {k: x for start in reversed(rows) for k, x in rows[start].items()}
        self.truth.forecasts[key] = forecast
        return forecast.text(self._heading, self.draw)

    def _cells(self, key: int, by_element: bool) -> Cells:
        draw, config = self.draw, self.configs[key]
        bus, line = draw.choice(config.buses), draw.choice(config.lines)
        cells = {
            ("load_scale", 0): draw.uniform(0.5, 1.15),
            ("sgen_scale", 0): draw.uniform(0, 1.5),
            **{("price_per_mwh", g.row): draw.uniform(10, 40) for g in bus.generators},
        }
        for own in config.buses:
            if any(each.row == TRADER for each in own.generators):
                cells["sell_price_per_mwh", TRADER] = draw.uniform(-5, 10)
            for store in (each for each in own.storage if each.wear_per_mwh):
                cells["wear_per_mwh", store.row] = draw.uniform(0.1, 5)
        switch = ("line", line.row)
        if by_element and any(each.table for each in config.lines):
            switch = (f"{line.table}.in_service", line.index) if line.table else switch
            cells |= {k: v for each in bus.elements for k, v in self._of_element(each, bus).items()}
        else:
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
        keys = ("p_max_mw", "price_per_mwh", "sell_price_per_mwh")
        of_generators = dict.fromkeys(keys, self.generator_rows)
        rows = (of_generators | {"line": self.line_rows}).get(key, {})
        return key if key.endswith("scale") else f"{key}:{rows.get(number, number)}"

    def _p_max(self, low: float, high: float) -> float:
        return max(low, min(high, 2 * self._total_load()) * self.draw.uniform(0.3, 1))

    def _total_load(self) -> float:
        return sum(bus.load_mw for bus in self.original.buses.values())


_RESTORED = ("load_mw", "v_max_pu", "generators")


async def live(seed: int, verdicts: int, hosts: type[Hosts]) -> Counter[str]:
    """Before each verdict come up to three operations, the later ones in mid-run."""

    def clock(transport: Transport) -> float:
        """For the buses alone. Whoever looks at them has the machine's clock."""
        return life.clock(next(k for k, x in life.folders.items() if x == transport.node.folder))

    def watched(node: Node, start: Callable[[Node], None] = Node.start) -> None:
        def announce(result: BusResult, text: bytes, to_all=node.answers.announce) -> None:
            to_all(result, text)
            life.witness.hear(node, result)

        node.answers.announce = announce
        life.witness.started(node.config.numbers[0])
        start(node)

    ends, system = Counter[str](), random.Random(seed)
    with (
        ExitStack() as stack,
        tempfile.TemporaryDirectory() as scratch,
        reserved_ports(14) as ports,
        patch.object(Transport, "clock", clock),
        patch("bus_node.operator.updating.clock", lambda: life.clock(life.addressed)),
        patch("bus_node.privacy.draws.SystemRandom", lambda: system),
        patch.object(Node, "start", watched),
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
                ends[end := await life.verdict()] += 1
                if "WRONG" in end:
                    break
                if life.draw.random() < (0.8 if end == HELD_UP else 0.2):
                    await life.set_clocks()
        finally:
            for key in list(life.hosts.nodes):
                await life.hosts.stop(key)
    return ends
