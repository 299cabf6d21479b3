"""A copy of a network whose cells have their proper types, and hold what each element needs."""

import copy
import math
from typing import Any

from bus_node.config.columns import LIMITS
from bus_node.errors import InputError
from launcher.cases.reading.pandapower.library import blank_network

BAND = ("min_vm_pu", "max_vm_pu")
WINDINGS = ("hv", "mv", "lv")
_POWER = "p_mw q_mvar scaling"
_PHASES = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling"
_WARD = "ps_mw qs_mvar pz_mw qz_mvar"
_NEEDED = {
    "bus": "vn_kv",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km parallel",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent parallel df",
    "trafo3w": " ".join(f"sn_{x}_mva vn_{x}_kv vk_{x}_percent vkr_{x}_percent" for x in WINDINGS),
    "impedance": "rft_pu xft_pu sn_mva",
    "switch": "",
    "shunt": "p_mw q_mvar step",
    "ext_grid": "vm_pu",
    "gen": "p_mw vm_pu scaling",
    **dict.fromkeys(("load", "sgen", "storage"), _POWER),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), _PHASES),
    "motor": "pn_mech_mw cos_phi efficiency_percent loading_percent scaling",
    "ward": _WARD,
    "xward": f"{_WARD} r_ohm x_ohm vm_pu",
    "poly_cost": "",
    "pwl_cost": "",
}
"""For each table that is read, the columns in which an element in service needs a number."""
_SET_POINTS = ("p_mw", "q_mvar", "vm_pu", "scaling")
_POSITIVE = ("sn_", "vn_", "parallel", "df")
_ENDS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def tidied(network: Any) -> Any:
    """SimBench and files leave numbers and truth values in columns of objects, with gaps."""
    net, blank = copy.deepcopy(network), blank_network()
    for name, needed in _NEEDED.items():
        table = net[name]
        if table.index.has_duplicates:
            raise InputError(f"{name} {table.index[table.index.duplicated()][0]} is there twice")
        if name in ("ext_grid", "gen", "sgen", "load", "storage") and "controllable" not in table:
            table["controllable"] = name == "gen"
        kinds = {column: dtype.kind for column, dtype in blank[name].dtypes.items()}
        kinds |= dict.fromkeys((*LIMITS, *BAND, "max_loading_percent"), "f") | {"controllable": "b"}
        for column in (each for each in table.columns if kinds.get(each, "O") in "fiub"):
            _retype(name, table, column, kinds[column])
        _refuse_gaps(name, table, needed.split())
        for column in table.columns.intersection(_ENDS):
            _refuse_strangers(name, table[column], net, "bus")
    for letter, name in _SWITCHED.items():
        _refuse_strangers("switch", net.switch.element[net.switch.et == letter], net, name)
    return net


def _retype(name: str, table: Any, column: str, kind: str) -> None:
    import pandas as pd

    if table[column].dtype == object:
        numbers = pd.to_numeric(table[column], errors="coerce")
        for index, cell in table[column][numbers.isna() & table[column].notna()].items():
            wanted = "True or False" if kind == "b" else "a number"
            raise InputError(f"{name} {index}: {column} is {cell!r:.40}, but must be {wanted}")
        table[column] = numbers
    if kind == "b" and table[column].dtype != bool:
        usual = column in ("in_service", "closed") or (name, column) == ("gen", "controllable")
        table[column] = table[column].astype(float).fillna(float(usual)) != 0
    elif kind == "f":
        table[column] = table[column].astype(float)


def _refuse_gaps(name: str, table: Any, columns: list[str]) -> None:
    """What is switched off may hold anything, and so may a set-point that is not used."""
    for column in columns:
        if column not in table:
            if len(table):
                raise InputError(f"the table {name} has no column {column}")
            continue
        used = table.in_service
        if column in _SET_POINTS and name != "ext_grid" and "controllable" in table:
            used = used & ~table.controllable
        cells, positive = table[column][used].astype(float), column.startswith(_POSITIVE)
        for index, cell in cells[~(cells.abs() < math.inf) | (positive & (cells <= 0))].items():
            wanted = "positive" if positive else "finite"
            raise InputError(f"{name} {index}: {column} is {cell}, but must be a {wanted} number")
        if column.startswith("vkr"):  # Equivalents of series capacitors have negative ones.
            whole = table[name_of_whole := column.replace("vkr", "vk")][used].abs()
            for index in cells.index[(cells.abs() > whole) | (whole == 0)]:
                raise InputError(f"{name} {index}: {name_of_whole} must be larger than {column}")


def _refuse_strangers(name: str, references: Any, net: Any, kind: str) -> None:
    for index, missing in references[~references.isin(net[kind].index)].items():
        raise InputError(f"{name} {index}: there is no {kind} {missing}")
