"""What a pandapower network holds that the case made from it does not."""

import re
from collections.abc import Iterable, Iterator
from inspect import signature
from typing import Any

from bus_node.config.columns import LIMITS
from launcher.cases.model import columns as c
from launcher.cases.model.case import Omission
from launcher.cases.model.storage import ONLY_IN_A_HORIZON
from launcher.cases.reading import unmodelled
from launcher.cases.reading.pandapower.library import blank_network
from launcher.cases.reading.pandapower.tidy import BAND
from launcher.cases.reading.pandapower.units import Unit
from launcher.cases.reading.pandapower.wiring import Wiring
from launcher.common.text import buses_named, listed

TABLES = {
    "DC lines": ("dcline",),
    "DC grids": ("bus_dc", "line_dc", "load_dc", "source_dc"),
    "FACTS devices and converters": ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar"),
}
_OPTIONS = {
    "calculate_voltage_angles": (True, "auto"),
    "consider_line_temperature": (False,),
    "neglect_open_switch_branches": (False,),
    "switch_rx_ratio": (2,),
    "tdpf": (False,),
    "trafo3w_losses": ("hv",),
    "trafo_loading": ("current",),
    "trafo_model": ("t",),
}
"""These change the model, and not only how it is solved, unless they have one of these values."""
_LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")
_LOSSLESS = {"efficiency_percent": (1, 100), "self-discharge_percent_per_day": (0,)}
"""SimBench's columns of a battery hold fractions as well as percentages."""
_DESCRIPTIVE = {"loadcases", "substation", "voltLvl", "phys_type", "sn_mva", "slack_weight"}
"""These tables and columns of SimBench have no part in a power flow."""


def set_aside(net: Any) -> Iterator[Omission]:
    """Take the tables that are not modelled out of the network."""
    for meaning, names in TABLES.items():
        for name in names:
            if len(table := net.get(name, ())):
                if live := _in_service(table):
                    yield Omission(name, f"the model leaves out {meaning} ({name} {listed(live)})")
                net[name] = table.iloc[:0]


def omissions(net: Any, wiring: Wiring, units: list[Unit]) -> Iterator[Omission]:
    """Find what pandapower's power flow counts and we do not, and the load that would vanish."""
    for column, shares in net.load.filter(regex="^const_[zi]_").items():
        if loads := _in_service(net.load[shares.fillna(0) != 0]):
            words = f"the voltage dependence of load {listed(loads)} ({column})"
            yield Omission(column, f"the model leaves out {words}")
    dark = _unsupplied(net, wiring)
    cut_off = ((name, _in_service(net[name][net[name].bus.isin(dark)])) for name in _LOADS)
    if lost := [f"{name} {index}" for name, indices in cut_off for index in indices]:
        yield Omission("unsupplied", f"{listed(lost)} has no supply, and is not served")
    if lopsided := [f"{table} {index}" for table, index in wiring.lopsided]:
        words = "differs by direction, but the model takes it as it is from its first bus"
        yield Omission("asymmetry", f"{listed(lopsided)} {words}")
    options = (net.get("user_pf_options") or {}).items()
    if keys := [key for key, value in options if value not in _OPTIONS.get(key, (value,))]:
        words = f"the model leaves out the options {listed(keys)} of user_pf_options"
        yield Omission("user_pf_options", words)
    batteries = net.storage.loc[[x.element.index for x in units if x.element.table == "storage"]]
    for column in batteries.columns.intersection(list(_LOSSLESS)):
        cells = batteries[column].dropna()
        if lossy := list(cells.index[~cells.isin(_LOSSLESS[column])]):
            words = f"the model leaves out the {column} of storage {listed(lossy)}"
            yield Omission(column, words, in_a_horizon=True)


def doubts(net: Any, wiring: Wiring, units: list[Unit]) -> Iterator[str]:
    """Warn of what pandapower leaves out too, so that an answer still passes its power flow."""
    live = [unit for unit in units if unit.cells["in_service"]]
    dark = _unsupplied(net, wiring)
    references = set(wiring.bus[wiring.bus[:, c.BUS_TYPE] == c.REF, c.BUS_I])
    slacks = (x for x in live if x.element.table == "ext_grid" or x.cells.get("slack"))
    chosen = (x for x in live if x.cells.get("controllable") and x.element.table != "ext_grid")
    found: dict[str, Iterable[object]] = {
        "controller {} does not run, as in runopp": _in_service(net.controller),
        "{} differs by phase, and is taken as balanced, as in runpp": _unbalanced(net),
        "nothing supplies {}, which is left out": [buses_named(sorted(dark))] if dark else [],
        "an island has one reference, so the angle of {} is free, as in runopp": (
            unit.element.label for unit in slacks if unit.bus not in references
        ),
        f"the energy limits of {{}} are ignored {ONLY_IN_A_HORIZON}, so it may run at full power": (
            unit.element.label for unit in live if unit.element.table == "storage"
        ),
        "the capability curve of {} counts only at its p_mw, as in runopp": (
            unit.element.label for unit in live if unit.cells.get("reactive_capability_curve")
        ),
        "a column such as max_p_mw is missing for {}, which then has no such limit": (
            unit.element.label for unit in chosen if not unit.cells.keys() >= set(LIMITS)
        ),
        "sgen {} is not controllable, and keeps a set-point that runopp would move to its limits": (
            _beyond_limits(net.sgen[net.sgen.in_service & ~net.sgen.controllable])
        ),
    }
    for words, names in found.items():
        if names := list(names):
            yield words.format(listed(names))
    yield from unmodelled.unknown(dict(_unknown(net)))


def _in_service(table: Any) -> list[int]:
    return list(table.index[table.in_service.astype(bool)])


def _unsupplied(net: Any, wiring: Wiring) -> list[int]:
    return [index for index in _in_service(net.bus) if index not in wiring.number_of]


def _unbalanced(net: Any) -> Iterator[str]:
    for name in ("asymmetric_load", "asymmetric_sgen"):
        p, q = (net[name].filter(regex=f"^{x}_[abc]_").nunique(axis=1) > 1 for x in "pq")
        yield from (f"{name} {index}" for index in _in_service(net[name][p | q]))


def _unknown(net: Any) -> Iterator[tuple[str, Any]]:
    """Find the tables and columns that pandapower's own `create` functions do not make."""
    import pandapower

    blank = blank_network()
    for name, table in net.items():
        if not hasattr(table, "columns") or name in _DESCRIPTIVE or name.startswith(("_", "res_")):
            continue
        if name not in blank and not re.search("characteristic|curve|geodata", name):
            yield name, table
        elif name in ("bus", "gen", "sgen", "ext_grid", "storage", *_LOADS):
            known = set(signature(getattr(pandapower, f"create_{name}")).parameters)
            known |= {*blank[name], *LIMITS, *BAND, *_LOSSLESS, *_DESCRIPTIVE, "area"}
            yield from ((f"{name}.{key}", table[key]) for key in table if key not in known)


def _beyond_limits(table: Any) -> list[int]:
    cells = table.reindex(columns=["p_mw", "q_mvar", *LIMITS])
    beyond = [
        (cells[key] < cells[f"min_{key}"]) | (cells[key] > cells[f"max_{key}"])
        for key in ("p_mw", "q_mvar")
    ]
    return list(table.index[beyond[0] | beyond[1]])
