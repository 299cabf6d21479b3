"""One operator's folder, from a case that holds just its area and the far ends of its tie lines."""

import dataclasses
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from msgspec.structs import asdict, replace

from bus_node.config.file import checked, file_of
from bus_node.config.tables import Bus, DcLine, Line, ServiceConfig
from bus_node.errors import InputError
from bus_node.maths.settings import RunSettings
from bus_node.network.wire import OWN_KEYS
from bus_node.operator import joining
from bus_node.privacy.draws import Draws
from launcher.cases import columns as c
from launcher.cases.areas import area_name, with_areas
from launcher.cases.case import Case, labels_of
from launcher.cases.checks import Examination
from launcher.cases.grid import Grid
from launcher.common.text import listed
from launcher.prepare.folders import addressed, draws_in, read_hosts, write_folders
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.run.options import DECLARATIONS, Options, flag_of

MOST_DIGITS, MOST_CIRCUITS = 6, 99
"""Two bus numbers and a circuit's must fit into the 15 digits of a row."""
_OF_THE_WHOLE = ("reference bus", "that generators can give", "gives one area")
"""Warnings with these words are for a whole network only."""


@dataclasses.dataclass(frozen=True)
class OneArea:
    name: str
    run_file: Path
    hosts: Path

    def write(
        self, case: Case, options: Options, profile: Path | None, out: Path, tls: bool, force: bool
    ) -> Iterator[str]:
        """Write the area's folder within `out`, and yield what to tell its operator."""
        name, run = area_name(self.name), joining.read_run(self.run_file)[1]
        options = self._under(run, options, case)
        grid = _grid_of(case, name, options, profile)
        yield from (f"warning: {each}" for each in grid.warnings)
        if case.flow_limit not in ("S", run.flow_limit):
            yield f'warning: the case\'s ratings are for flow_limit = "{case.flow_limit}" in [run]'
        if run.outages:
            yield "warning: [run] has outages, so add your [[outage]] tables and `redispatch`"

        key, owners = grid.areas[name][0], grid.owners()
        configs = split(grid, options, draws=Draws(draws_in(out) if options.privacy else ()))
        ties = [x for x in configs[key].lines if owners[x.from_bus] != owners[x.to_bus]]
        needed = {key, *(owners[each.bus] for each in configs[key].neighbours)}
        configs = {each: configs[each] for each in configs if each in needed}
        addresses, listen = read_hosts(self.hosts, configs, may_name_others=True)
        of_bus = {bus: addresses[owner] for bus, owner in owners.items() if owner in needed}
        named = _named_alike(ties, grid)
        configs[key] = config = replace(_with_ties(configs[key], named), run=run)
        place = f"with {self.run_file}, the folder of area {name} would be invalid"
        checked(file_of(addressed(config, of_bus, listen[key], tls=tls)), place)

        folders = write_folders(
            configs, out, addresses, tls=tls, listen=listen, force=force, only=key
        )
        yield f"wrote {folders[key]}, whose tie lines have the same rows at both their ends:"
        for line in ties:
            ends = f"from bus {line.from_bus} to bus {line.to_bus}"
            yield f"  {named[line.row].row} is your {grid.name_of(line)}, {ends}"
        yield from joining.request(folders[key], config) if tls else ()

    def _under(self, run: RunSettings, options: Options, case: Case) -> Options:
        """Fit the options to the shared settings, and refuse those that one area cannot choose."""
        if options.areas is None or str(options.areas).strip().lstrip("+-").isdigit():
            raise InputError("--only needs --areas with `area`, `zone` or a CSV file")
        shared = [name for name, each in DECLARATIONS.items() if each.key]
        for name in (*shared, "flow_limit", "outages", *["horizon"] * (run.horizon is None)):
            if getattr(options, name) != getattr(Options(), name):
                raise InputError(f"with --only, [run] in {self.run_file} decides {flag_of(name)}")
        if case.base_mva != run.base_mva:
            bases = f"{case.base_mva:g} MVA, and [run] in {self.run_file} of {run.base_mva:g}"
            raise InputError(f"{case.name} has a base of {bases}; convert the case")
        return dataclasses.replace(options, flow_limit=run.flow_limit, horizon=bool(run.horizon))


def _grid_of(case: Case, name: str, options: Options, profile: Path | None) -> Grid:
    """Make the grid of a part, which need have no generator and no reference of its own."""
    # Where load may be shed, no island is refused for its lack of generators.
    lenient = dataclasses.replace(options, shed_price=options.shed_price or 1.0)
    grid = grid_for(_blanked(case, name, options), lenient, profile, on_clock=True)
    if options.shed_price is None:
        grid = grid.with_each_bus(lambda bus: replace(bus, shed_price_per_mwh=None, shed_row=0))
    warnings = (x for x in grid.warnings if not any(words in x for words in _OF_THE_WHOLE))
    return dataclasses.replace(grid, warnings=tuple(warnings))


def _blanked(case: Case, name: str, options: Options) -> Case:
    """Blank all that a case says of other operators' buses, since that may be anything."""
    if not (found := Examination(case, "losses")).has_topology:
        raise InputError(found.errors[0])
    rows = found.topology.in_service("bus")
    buses = {n: Bus(n, 1.0, 1.0) for n in map(int, case.bus[rows, c.BUS_I])}
    bare = Grid(case.name, case.base_mva, case.flow_limit, buses, (), labels=labels_of(case))
    areas = with_areas(bare, case, options.areas).areas
    if (own := areas.get(name)) is None:
        raise InputError(f"--only: {case.name} has no area {name}, but {listed(areas) or 'none'}")
    bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
    far = np.flatnonzero(~np.isin(bus[:, c.BUS_I], own))[:, None]
    bus[far, [c.PD, c.QD, c.GS, c.BS, c.VA, c.VMIN, c.VMAX]] = 0, 0, 0, 0, 0, 0.9, 1.1
    bus[far, c.BUS_TYPE] = np.where(bus[far, c.BUS_TYPE] == c.ISOLATED, c.ISOLATED, c.PQ)
    gen[~np.isin(gen[:, c.GEN_BUS], own), c.GEN_STATUS] = 0
    branch[~np.isin(branch[:, [c.F_BUS, c.T_BUS]], own).any(axis=1), c.BR_STATUS] = 0
    costs = case.gencost if gen[:, c.GEN_STATUS].any() else np.zeros((len(gen), c.COST))
    return dataclasses.replace(case, bus=bus, gen=gen, branch=branch, gencost=costs)


def _named_alike(ties: list[Line], grid: Grid) -> dict[int, Line]:
    """By its row in the case, give each tie line as its far end will have it too.

    Its new row is 1, or 2 for a DC line, then its two buses, and then its place among the circuits
    between those. They are counted in the order of their data, since that of the files may differ.
    """

    def data(line: Line) -> list[object]:
        units = (x for x in grid.buses[line.from_bus].generators if x.dc_line == line.row)
        shared = (x for key, x in asdict(line).items() if key not in {"row", *OWN_KEYS})
        return [*shared, *((each.p_min_mw, each.p_max_mw) for each in units)]

    named, counts = {}, Counter[str]()
    for line in sorted(map(_upwards, ties), key=data):
        low, high = sorted((line.from_bus, line.to_bus))
        width = max(len(str(high)), 3)  # So that no inner line has so high a row.
        counts[pair := f"{1 + isinstance(line, DcLine)}{low:0{width}}{high:0{width}}"] += 1
        if width > MOST_DIGITS or counts[pair] > MOST_CIRCUITS:
            raise InputError(
                f"--only cannot name the tie between buses {low} and {high}: a tie may have"
                f" {MOST_CIRCUITS} circuits, and its buses numbers of {MOST_DIGITS} digits"
            )
        named[line.row] = replace(line, row=int(f"{pair}{counts[pair]:02}"))
    return named


def _upwards(line: Line) -> Line:
    """A line that is alike at both ends begins at its lower bus, however a file has it."""
    if line.from_bus < line.to_bus or isinstance(line, DcLine) or line.tap != 1 or line.shift_deg:
        return line
    limits = {"angle_min_deg": 0 - line.angle_max_deg, "angle_max_deg": 0 - line.angle_min_deg}
    return replace(line, from_bus=line.to_bus, to_bus=line.from_bus, **limits)


def _with_ties(config: ServiceConfig, named: dict[int, Line]) -> ServiceConfig:
    """Put these lines in the place of those rows, and follow them in all that refers to one."""
    rows = {line.row: named.get(line.row, line).row for line in config.lines}
    turned = {x.row for x in config.lines if named.get(x.row, x).from_bus != x.from_bus}

    def followed(bus: Bus) -> Bus:
        units = (replace(x, dc_line=x.dc_line and rows[x.dc_line]) for x in bus.generators)
        controls = (
            replace(x, angle_min_deg=0 - x.angle_max_deg, angle_max_deg=0 - x.angle_min_deg)
            if x.row in turned
            else x
            for x in bus.controls
        )
        renamed = tuple(replace(each, row=rows[each.row]) for each in controls)
        return replace(bus, generators=tuple(units), controls=renamed)

    if ahead := config.ahead:
        keys = Line.column_keys()
        values = tuple(
            {x._replace(number=rows[x.number]) if x.key in keys else x: own[x] for x in own}
            for own in ahead.values
        )
        ahead = replace(ahead, values=values)
    lines = tuple(named.get(line.row, line) for line in config.lines)
    return replace(config, buses=tuple(map(followed, config.buses)), lines=lines, ahead=ahead)
