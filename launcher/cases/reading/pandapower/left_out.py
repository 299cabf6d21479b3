"""What a pandapower network holds that the case made from it does not."""

from collections.abc import Iterable, Iterator
from typing import Any

from bus_node.config.columns import LIMITS
from launcher.cases.model import columns as c
from launcher.cases.model.storage import ONLY_IN_A_HORIZON
from launcher.cases.reading.pandapower.units import Unit
from launcher.cases.reading.pandapower.wiring import Wiring
from launcher.common.text import buses_named, listed

TABLES = {
    "DC lines": ("dcline",),
    "DC grids": ("bus_dc", "line_dc", "load_dc", "source_dc"),
    "FACTS devices and converters": ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar"),
    "controllers": ("controller",),
}
_OPTIONS = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "tdpf",
    "trafo3w_losses",
    "trafo_loading",
    "trafo_model",
)
"""Those that change the model, and not only how it is solved."""


def set_aside(net: Any) -> Iterator[str]:
    """Take them out of the network, with a warning for each."""
    for meaning, names in TABLES.items():
        for name in names:
            if len(table := net.get(name, ())):
                if len(live := table.index[table.in_service.astype(bool)]):
                    yield f"{meaning} ({name} {listed(live)}) are not modelled and are ignored"
                net[name] = table.iloc[:0]


def doubts(net: Any, wiring: Wiring, units: list[Unit]) -> Iterator[str]:
    """A warning for each column that would change pandapower's answer, and does not change ours."""
    live = [unit for unit in units if unit.cells["in_service"]]
    shares = net.load.filter(regex="^const_[zi]_")
    dependent = net.load.index[shares.fillna(0).any(axis=1) & net.load.in_service]
    dark = [index for index in net.bus.index[net.bus.in_service] if index not in wiring.number_of]
    references = set(wiring.bus[wiring.bus[:, c.BUS_TYPE] == c.REF, c.BUS_I])
    slacks = (x for x in live if x.element.table == "ext_grid" or x.cells.get("slack"))
    chosen = (x for x in live if x.cells.get("controllable") and x.element.table != "ext_grid")
    found: dict[str, Iterable[object]] = {
        "the voltage dependence of load {} is ignored": dependent,
        "nothing supplies {}, which is left out": [buses_named(sorted(dark))] if dark else [],
        "{} differs by direction, and is taken as it is from its first bus": (
            f"{table} {index}" for table, index in wiring.lopsided
        ),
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
        "the options {} of user_pf_options are ignored": (
            key for key in _OPTIONS if key in (net.get("user_pf_options") or ())
        ),
    }
    for words, names in found.items():
        if names := list(names):
            yield words.format(listed(names))


def _beyond_limits(table: Any) -> list[int]:
    cells = table.reindex(columns=["p_mw", "q_mvar", *LIMITS])
    beyond = [
        (cells[key] < cells[f"min_{key}"]) | (cells[key] > cells[f"max_{key}"])
        for key in ("p_mw", "q_mvar")
    ]
    return list(table.index[beyond[0] | beyond[1]])
