"""The `bus.toml` that an operator starts from. It is valid as it is, for buses with no line."""

from collections.abc import Sequence
from typing import Any

import tomlkit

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
# [[line]]
# row = 1                         # any number that is free at both ends
# from_bus = {first}
# to_bus = {far}
# r_pu = 0.02
# x_pu = 0.1
# charging_pu = 0.02
# rating_mva = 60

# Each bus of another operator at the far end of a line.
# [[neighbour]]
# bus = {far}
# address = "south.example.org:7000"  # needed if its number is higher than that of your end
"""
_BUS = """\
{heading}
number = {number}
v_min_pu = 0.95
v_max_pu = 1.05
load_mw = 0
load_mvar = 0
# shed_price_per_mwh = 1000       # at this price any part of the load may be shed

# [[{within}generator]]
# row = {row}
# p_min_mw = 0
# p_max_mw = 80
# q_min_mvar = -40
# q_max_mvar = 40
# cost.polynomial = [0.08, 18, 0] # 0.08 P^2 + 18 P per hour
"""


def first_config(run: dict[str, Any], buses: Sequence[int], area: str) -> str:
    heading, within = ("[[bus]]", "bus.") if area else ("[bus]", "")
    tables = (
        _BUS.format(heading=heading, number=number, within=within, row=row)
        for row, number in enumerate(buses, start=1)
    )
    return _FILE.format(
        label=f"area {area}" if area else f"bus {buses[0]}",
        area=tomlkit.dumps({"area": area}) if area else "",
        run=tomlkit.dumps({"run": run}),
        buses="\n".join(tables),
        first=buses[0],
        far=max(buses) + 1,
    )
