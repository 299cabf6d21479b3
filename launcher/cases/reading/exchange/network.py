"""Have powerio read a text, and turn the network that it returns into MATPOWER's tables."""

import io
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from bus_node.devices.control.table import MOST_STEPS, Control
from bus_node.schema import faults_of
from bus_node.text import printable
from launcher.cases import columns as c
from launcher.cases.case import Labels, Omission, Origin
from launcher.cases.limits import MATRIX_CELLS, ReadError, enforce
from launcher.cases.reading.fields import Contents
from launcher.cases.storage import COLUMNS
from launcher.common.text import how_to_install, listed

Record = dict[str, Any]
"""One element as powerio gives it. A reader may add `line`, for its place in the file."""

UNREAD = "some values cannot be taken as they are written"
_KINDS = {"PQ": c.PQ, "PV": c.PV, "REF": c.REF, "ISOLATED": c.ISOLATED}
_GEN = "bus pg qg qmax qmin vg mbase in_service pmax pmin"
_BRANCH = "from to r x b rate_a rate_b rate_c tap shift in_service angmin angmax"
_DC = "from to in_service pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1"
_STORAGE = " ".join(["bus", *COLUMNS[1:-1], "in_service"])
_UNEQUAL = (
    "what one end has more of a shunt than the other stands at its bus, so it stays in an outage"
    " and does not count against the rating"
)


def parse(text: str, kind: str, *, only_try: bool = False) -> tuple[Record, list[str]]:
    """Give the network, and what powerio says that it has changed or passed over."""
    if find_spec("powerio") is None:
        raise ReadError(f"it needs the `formats` extra: {how_to_install('formats')}")
    import powerio

    try:
        module = powerio.parse(io.BytesIO(text.encode(errors="replace")), format=kind)
        if only_try:  # Fetching the network takes most of the time.
            return {}, []
        network = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except ValueError as error:  # Its own errors are of this kind, and so are its panics.
        raise ReadError(printable(str(error).split("read error: ")[-1], 300)) from None
    said = [each.message for each in module.diagnostics if "RETAINED" not in each.code]
    return network, [printable(each, 200) for each in said]


class Tables:
    """The fields of a case, as they are gathered from powerio's network."""

    def __init__(self, network: Record, said: list[str]) -> None:
        self.network, self.warnings = network, list[str]()
        self.omitted, self.added = defaultdict[tuple[str, str], list[str]](list), dict[int, int]()
        for words in said:
            self.omit("unread", UNREAD, words)

    def omit(self, name: str, words: str, record: str) -> None:
        self.omitted[name, words].append(record)

    def contents(self, source: str, others: Mapping[str, Any]) -> Contents:
        network = self.network
        buses, generators, branches = (network[x] for x in ("buses", "generators", "branches"))
        rows = {each["id"]: _bus(each) for each in buses}
        for load in running(network["loads"]):
            rows[load["bus"]][c.PD] += float(load["p"])
            rows[load["bus"]][c.QD] += float(load["q"])
        for shunt in running(network["shunts"]):
            rows[shunt["bus"]][c.GS] += float(shunt["g"])
            rows[shunt["bus"]][c.BS] += float(shunt["b"])
        leaks = self._even_out(rows)
        curves = [name.lower() for name in c.names("gen")[c.PC1 :]]
        fields = {
            "version": "2",
            "baseMVA": network["base_mva"],
            "bus": list(rows.values()),
            "bus_name": [each["name"] or "" for each in buses],
            "gen": [_row(x, _GEN) + [x["caps"].get(key, 0) for key in curves] for x in generators],
            "gencost": _costs(generators),
            "branch": [_row(each, _BRANCH) for each in branches],
            "branch_g": leaks,
            "storage": [_row(each, _STORAGE) for each in network["storage"]],
            "dcline": [_row(each, _DC) for each in network["hvdc"]],
            "dclinecost": _costs(network["hvdc"]),
        }
        placed = {"bus": buses, "gen": generators, "branch": branches, "dcline": network["hvdc"]}
        lines = {name: [x["line"] for x in each if "line" in x] for name, each in placed.items()}
        labels = Labels(added=self.added, controls=tuple(self._controls(branches)))
        omissions = tuple(
            Omission(name, f"{words} ({listed(records)})")
            for (name, words), records in self.omitted.items()
        )
        origin = Origin(source, lines, labels, omissions)
        return Contents({**others, **fields}, origin, tuple(self.warnings))

    def _even_out(self, buses: Mapping[int, list[float]]) -> list[float]:
        """Leave each branch what both ends have of a shunt, and give the conductances of that."""
        leaks, uneven = [], []
        for row, branch in enumerate(self.network["branches"], start=1):
            near, far = (complex(*_row(branch["charging"], f"g_{x} b_{x}")) for x in ("fr", "to"))
            both, tap = min(near, far, key=abs), float(branch["tap"]) or 1.0
            branch.update(row=row, b=2 * both.imag)
            leaks.append(2 * both.real)
            ends = buses[branch["from"]], buses[branch["to"]]
            isolated = c.ISOLATED in (ends[0][c.BUS_TYPE], ends[1][c.BUS_TYPE])
            if near != far and branch["in_service"] and not isolated:
                uneven.append(row)
                for bus, shunt in zip(ends, ((near - both) / tap / tap, far - both), strict=True):
                    bus[c.GS] += shunt.real * self.network["base_mva"]
                    bus[c.BS] += shunt.imag * self.network["base_mva"]
        if uneven:
            self.warnings.append(f"branch rows {listed(uneven)}: {_UNEQUAL}")
        return leaks

    def _controls(self, branches: Sequence[Record]) -> Iterator[tuple[int, Control]]:
        for branch in running(branches):
            if not (given := branch.get("control")) or not given["enabled"]:
                continue
            row, (low, high, count) = branch["row"], _row(given, "tap_min tap_max ntp")
            if "active_flow" in given["mode"].removeprefix("reactive_flow"):
                control = Control(row, shift_min_deg=low, shift_max_deg=high)
            else:
                step = (high - low) / (count - 1) if 1 < count <= MOST_STEPS else 0.0
                control = Control(row, tap_min=low, tap_max=high, tap_step=step)
            if fault := next(iter(faults_of(control)), None):
                self.warnings.append(f"branch row {row} cannot be steered: {': '.join(fault)}")
            else:
                yield branch["from"], control


def running(records: Sequence[Record]) -> list[Record]:
    return [each for each in records if each["in_service"]]


def _row(record: Record, keys: str) -> list[float]:
    """powerio gives an infinite number as text."""
    return [float(record[key]) for key in keys.split()]


def _bus(bus: Record) -> list[float]:
    rest = _row(bus, "area vm va base_kv zone vmax vmin")
    return [bus["id"], _KINDS[bus["kind"]], 0.0, 0.0, 0.0, 0.0, *rest]


def _costs(records: Sequence[Record]) -> list[list[float]]:
    """Where only some have a cost, the others are free, as in PowerModels."""
    if not any(each["cost"] for each in records):
        return []
    rows = [
        [*_row(cost, "model startup shutdown ncost"), *map(float, cost["coeffs"])]
        if (cost := each["cost"])
        else [c.POLYNOMIAL, 0, 0, 1, 0]
        for each in records
    ]
    width = max(map(len, rows))
    enforce(MATRIX_CELLS, width * len(rows), "its costs make a table of more than {} cells")
    return [row + [0.0] * (width - len(row)) for row in rows]
