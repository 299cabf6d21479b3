"""The `bus.toml` that an operator starts from. It is valid as it is, for buses with no line."""

from collections.abc import Sequence
from typing import Any

import tomlkit

from bus_node.config.tables import Bus, Line
from bus_node.devices import DEVICES
from bus_node.schema import Row, fields_of

_FILE = """\
# The private config of {label}. Fill it in, then run `peeropf-bus check` on this folder.
# A table that is commented out is an example: copy it for each one that you have.

format = 1
{area}
# The network's public settings. They must be the same at every bus, so leave them as they are.
{run}
{buses}
[service]
listen = "0.0.0.0:7000"           # where neighbours with lower numbers dial you
# update_seconds = 10             # hold readings back, so that all buses change together

# Each line or transformer, in per unit on base_mva. Its far end must have the same table.
{line}
# Each bus of another operator at the far end of a line.
# [[neighbour]]
# bus = {far}
# address = "south.example.org:7000"  # needed if its number is higher than that of your end
"""
_SHEDDING = "# shed_price_per_mwh = 1000       # at this price any part of the load may be shed\n"


def first_config(run: dict[str, Any], buses: Sequence[int], area: str) -> str:
    devices = [x for x in DEVICES.values() if "horizon" in run or not x.NEEDS_HORIZON]
    heading, within = ("[[bus]]", "bus.") if area else ("[bus]", "")
    tables = []
    for row, number in enumerate(buses, start=1):
        tables.append(_example(Bus, heading, "", number=number) + _SHEDDING)
        tables += [_example(x, f"[[{within}{x.KEY}]]", "# ", row=row) for x in devices]
    far, row_of_line = max(buses) + 1, "1  # any number that is free at both ends"
    return _FILE.format(
        label=f"area {area}" if area else f"bus {buses[0]}",
        area=tomlkit.dumps({"area": area}) if area else "",
        run=tomlkit.dumps({"run": run}),
        buses="\n".join(tables),
        line=_example(Line, "[[line]]", "# ", row=row_of_line, from_bus=buses[0], to_bus=far),
        far=far,
    )


def _example(table: type[Row], heading: str, margin: str, **given: object) -> str:
    """Write a table with these keys, and with each field that declares an example."""
    keys = given | {x.written: x.example for x in fields_of(table).values() if x.example}
    lines = [heading, *(f"{key} = {value}" for key, value in keys.items())]
    return "".join(f"{margin}{line}\n" for line in lines)
