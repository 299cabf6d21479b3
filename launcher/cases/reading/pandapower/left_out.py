"""What a pandapower network holds that the case made from it does not."""

from collections.abc import Iterator
from typing import Any

from launcher.common.text import listed

TABLES = {
    "DC lines": ("dcline",),
    "DC grids": ("bus_dc", "line_dc", "load_dc", "source_dc"),
    "FACTS devices and converters": ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar"),
    "controllers": ("controller",),
}


def set_aside(net: Any) -> Iterator[str]:
    """Take them out of the network, with a warning for each."""
    for meaning, names in TABLES.items():
        for name in names:
            if len(table := net.get(name, ())):
                if len(live := table.index[table.in_service.astype(bool)]):
                    yield f"{meaning} ({name} {listed(live)}) are not modelled and are ignored"
                net[name] = table.iloc[:0]
    shares = net.load.filter(regex="^const_[zi]_")
    if len(loads := net.load.index[shares.fillna(0).any(axis=1) & net.load.in_service]):
        yield f"the voltage dependence of load {listed(loads)} is ignored"


def drop_idle_costs(net: Any, dispatched: set[tuple[str, int]]) -> Iterator[str]:
    """pandapower's converter would give such a cost to some other generator."""
    for name in ("poly_cost", "pwl_cost"):
        owners = list(zip(net[name].et, net[name].element, strict=True))
        if idle := [f"{et} {index}" for et, index in owners if (et, index) not in dispatched]:
            yield f"the cost of {listed(idle)} is ignored: it is out of service or not controllable"
            net[name] = net[name][[owner in dispatched for owner in owners]]
