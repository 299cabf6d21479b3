"""A tidy copy of a network and its wiring, from the user's object or from a file of `to_json`.

pandapower's own decoder imports whatever module a file names, so it never sees the file. The tables
are built here from plain JSON, and nothing that the file says chooses a module, class or option.
"""

import copy
import json
import logging
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from logging.handlers import BufferingHandler
from typing import Any

import numpy as np

from bus_node.errors import InputError
from bus_node.profiles.table import LIMITS
from bus_node.text import printable
from launcher.cases import columns as c
from launcher.cases.case import Label
from launcher.common.text import how_to_install

Cells = Mapping[str, Any]
"""One row of a table, by column. A cell that is missing holds NaN."""

BAND = ("min_vm_pu", "max_vm_pu")
CONTROLLABLE = ("ext_grid", "gen", "sgen", "load", "storage")
WINDINGS = ("hv", "mv", "lv")
_PHASES = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling"
_WARD = "ps_mw qs_mvar pz_mw qz_mvar"
_NEEDED = {
    "bus": "vn_kv",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km parallel",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent parallel df",
    "trafo3w": " ".join(f"sn_{x}_mva vn_{x}_kv vk_{x}_percent vkr_{x}_percent" for x in WINDINGS),
    "impedance": "rft_pu xft_pu sn_mva",
    "shunt": "p_mw q_mvar step",
    "ext_grid": "vm_pu",
    "gen": "p_mw vm_pu scaling",
    **dict.fromkeys(("load", "sgen", "storage"), "p_mw q_mvar scaling"),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), _PHASES),
    "motor": "pn_mech_mw cos_phi efficiency_percent loading_percent scaling",
    "ward": _WARD,
    "xward": f"{_WARD} r_ohm x_ohm vm_pu",
    **dict.fromkeys(("switch", "dcline", "poly_cost", "pwl_cost"), ""),
}
"""In these columns of each table that is read, an element in service needs a number."""
_OPTIONAL = (*LIMITS, *BAND, "max_loading_percent")
_SET_POINTS = ("p_mw", "q_mvar", "vm_pu", "scaling")
_POSITIVE = ("sn_", "vn_", "parallel", "df")
_ENDS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_HIGHEST_VOLTAGE = 1.1
"""A transformer's magnetising current is reckoned at this voltage, in p.u."""
_COLUMN_TYPES = re.compile(r"bool(ean)?|(u?int|U?Int)(8|16|32|64)|[fF]loat(32|64)")
_CURVES = ("Characteristic", "SplineCharacteristic", "LogSplineCharacteristic")
_OF_A_CURVE = "x_vals y_vals _x_vals _y_vals index interpolator_kind kwargs kind fill_value"


@contextmanager
def calling(source: str) -> Iterator[None]:
    """Work with pandapower, and turn whatever goes wrong into an `InputError`."""
    if find_spec("pandapower") is None:
        raise InputError(f"{source} needs pandapower: {how_to_install('pandapower')}")
    logger, errors = logging.getLogger("pandapower"), BufferingHandler(capacity=10**6)
    errors.setLevel(logging.ERROR)
    logger.addHandler(errors)
    propagate, logger.propagate = logger.propagate, False  # It speaks of our copy, with no costs.
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{source}: {printable(str(error), 400)}") from None
    except Exception as error:  # It has no one exception for a faulty network.
        said = [record.getMessage() for record in errors.buffer]
        cause = " ".join("; ".join([*said, f"{type(error).__name__}: {error}"]).split())
        raise InputError(f"{source}: pandapower cannot use it: {printable(cause, 400)}") from None
    finally:
        logger.removeHandler(errors)
        logger.propagate = propagate


def number(cells: Cells, column: str, default: float) -> float:
    """Read a cell. One that is missing, or holds no number, gives the default."""
    try:
        value = float(cells.get(column, math.nan))
    except (TypeError, ValueError):
        return default
    return default if math.isnan(value) else value


class Network(dict[str, dict[int, Cells]]):
    """It maps the name of a table to its rows by index, which are far quicker to read than pandas.

    Every cell that is read has its proper type, and every element has the numbers that it needs.
    """

    def __init__(self, given: Any) -> None:
        from pandapower.network_structure import get_structure_dict
        from pandas.api.types import pandas_dtype

        self.standard: dict[str, Any] = get_structure_dict()
        """The tables of an empty network, with the types of their columns."""
        self.net = net = copy.copy(given)
        """This copy is in pandapower's own form."""
        net.update({key: copy.copy(given[key]) for key in given if "res_" not in key})
        for name, needed in _NEEDED.items():
            table = net[name]
            for index in table.index[table.index.duplicated()]:
                raise InputError(f"{name} {index} is there twice")
            if name in CONTROLLABLE and "controllable" not in table:
                table["controllable"] = name == "gen"
            types = self.standard[name] | dict.fromkeys(_OPTIONAL, float) | {"controllable": bool}
            for column, present in table.dtypes.items():
                if column in types and (wanted := pandas_dtype(types[column])) != present:
                    _retype(name, table, column, wanted.kind)
            for column in needed.split() if len(table) else ():
                self._refuse_gaps(name, column)
            for index, cells in self[name].items():
                ends = [("bus", cells[column]) for column in _ENDS if column in cells]
                if name == "switch" and cells["et"] in _SWITCHED:
                    ends.append((_SWITCHED[cells["et"]], cells["element"]))
                for kind, end in ends:
                    if end not in self[kind]:
                        raise InputError(f"{name} {index}: there is no {kind} {end}")

    def __missing__(self, name: str) -> dict[int, Cells]:
        rows = self[name] = {}
        if len(table := self.net.get(name, ())):
            columns, cells = list(table), table.to_numpy(object, na_value=math.nan).tolist()
            for index, row in zip(table.index.tolist(), cells, strict=True):
                rows[index] = dict(zip(columns, row, strict=True))
        return rows

    def in_service(self, name: str) -> dict[int, Cells]:
        return {index: cells for index, cells in self[name].items() if cells["in_service"]}

    def _refuse_gaps(self, name: str, column: str) -> None:
        """What is switched off may hold anything, and so may a set-point that is not used."""
        if column not in self.net[name]:
            raise InputError(f"the table {name} has no column {column}")
        least, wanted = (0, "positive") if column.startswith(_POSITIVE) else (-math.inf, "finite")
        is_set_point = column in _SET_POINTS and name != "ext_grid"
        whole = column.replace("vkr", "vk")
        for index, cells in self.in_service(name).items():
            cell, unused = float(cells[column]), is_set_point and cells.get("controllable")
            if not (least < cell < math.inf or unused):
                raise InputError(
                    f"{name} {index}: {column} is {cell}, but must be a {wanted} number"
                )
            # The equivalent of a series capacitor has negative short-circuit voltages.
            if whole != column and (abs(cell) > abs(cells[whole]) or cells[whole] == 0):
                raise InputError(f"{name} {index}: {whole} must be larger than {column}")


def _retype(name: str, table: Any, column: str, kind: str) -> None:
    """SimBench and files leave numbers and truth values in columns of objects, with gaps."""
    import pandas as pd

    if table[column].dtype == object and kind in "fiub":
        numbers = pd.to_numeric(table[column], errors="coerce")
        for index, cell in table[column][numbers.isna() & table[column].notna()].items():
            wanted = "True or False" if kind == "b" else "a number"
            raise InputError(f"{name} {index}: {column} is {cell!r:.40}, but must be {wanted}")
        table[column] = numbers
    if kind == "b":
        usual = column in ("in_service", "closed") or (name, column) == ("gen", "controllable")
        table[column] = table[column].astype(float).fillna(float(usual)) != 0
    elif kind == "f":
        table[column] = table[column].astype(float)


class Wiring:
    """The buses, branches and shunts of a network, whose impedances its own converter works out.

    Buses that closed switches join are one, and go by their lowest index.
    """

    def __init__(self, network: Network) -> None:
        from pandapower.pypower import idx_brch as extra

        net, whole = _converted(network)
        lookups, self._network = net._pd2ppc_lookups, network
        self.bus = bus = whole["bus"][whole["bus"][:, c.BUS_TYPE] != c.ISOLATED, : c.VMIN + 1]
        """Its loads and voltage limits are yet to be set."""
        rows, numbers = lookups["bus"], np.full(len(bus), -1)
        supplied = [index for index in sorted(network.in_service("bus")) if rows[index] < len(bus)]
        for index in reversed(supplied):
            numbers[rows[index]] = index
        added = numbers < 0  # Such as a transformer's star, or the loose end at an open switch.
        numbers[added] = max(network["bus"]) + 1 + np.arange(added.sum())
        bus[:, c.BUS_I] = numbers
        self.number_of = {index: int(numbers[rows[index]]) for index in supplied}
        """Each of the network's buses that has a supply maps to its number in the case."""
        sources = zip(network["xward"], lookups["aux"].get("xward", ()), strict=True)
        self.sources = {i: int(numbers[rows[at]]) for i, at in sources if rows[at] < len(bus)}
        """Each extended ward maps to the bus of its voltage source."""

        branch, labels = whole["branch"].real.copy(), []
        branch[:, c.RATE_A] = np.nan_to_num(branch[:, c.RATE_A], posinf=0)
        branch[:, [c.RATE_B, c.RATE_C]] = 0  # A network has no emergency ratings.
        drawn = _HIGHEST_VOLTAGE * np.hypot(branch[:, extra.BR_G], branch[:, c.BR_B]) * net.sn_mva
        sides: list[tuple[str, ...]] = []
        for kind, (start, stop) in lookups["branch"].items():
            own = net[kind].index[net._impedance_bb_switches if kind == "switch" else slice(None)]
            for row, index in enumerate(np.resize(own, stop - start).tolist(), start):
                labels.append((kind, index))
                winding = WINDINGS[(row - start) // len(own) :][:1]
                sides.append({"trafo": ("hv", "lv"), "trafo3w": winding}.get(kind, ()))
                if kind == "impedance":  # Its sn_mva is only a base.
                    branch[row, c.RATE_A] = 0
        ends = branch[:, [c.F_BUS, c.T_BUS]].astype(int)
        reached, on = (ends < len(bus)).all(axis=1), branch[:, c.BR_STATUS] != 0
        kept = np.concatenate([np.flatnonzero(reached & on), np.flatnonzero(reached & ~on)])
        branch[kept, :2] = numbers[ends[kept]]
        self.branch = branch[kept, : c.ANGMAX + 1]
        """Those in service come first, and then those that could be."""
        self.branch_g = np.nan_to_num(branch[kept, extra.BR_G])
        self.labels: list[Label] = [labels[row] for row in kept]
        """A three-winding transformer has a row for each winding: high, medium and low."""
        self.sides = [sides[row] for row in kept]
        """Each row has these windings of a transformer."""
        self._rated, self._drawn = branch[kept, c.RATE_A].tolist(), drawn[kept].tolist()
        for row, line in enumerate(self.branch, start=1):
            line[c.RATE_A] = self.rating(row, line[c.TAP])
        asymmetries = [extra.BR_R_ASYM, extra.BR_X_ASYM, extra.BR_G_ASYM, extra.BR_B_ASYM]
        sizes = np.abs(branch[:, [c.BR_R, c.BR_X, c.BR_B]]).max(axis=1, keepdims=True)
        lopsided = reached & on & (np.abs(branch[:, asymmetries]) > 1e-12 * sizes).any(axis=1)
        self.lopsided = list(dict.fromkeys(labels[row] for row in np.flatnonzero(lopsided)))
        """These branches differ by direction."""

    def added(self) -> dict[int, int]:
        """Map each bus that the network does not have to one of the network's beside it."""
        own, added = set(self.number_of.values()), dict[int, int]()
        pairs = self.branch[:, [c.F_BUS, c.T_BUS]].astype(int).tolist()
        for start, end in 2 * pairs:  # A star may have a loose end of its own.
            for bus, far in ((start, end), (end, start)):
                if bus not in own and (far in own or far in added):
                    added.setdefault(bus, added.get(far, far))
        return added

    def rating(self, row: int, tap: float, far_tap: float = 1.0) -> float:
        """Rate a branch so that `loading_percent` keeps its limit, with these ratios at its ends.

        A winding's rated current is at its own rated voltage, which may not be its bus's. One
        rating serves both ends, whose currents differ by the tap and by what the core draws.
        """
        rated, drawn, sides = self._rated[row - 1], self._drawn[row - 1], self.sides[row - 1]
        if not (sides and rated > 0):
            return float(rated)
        (table, index), buses = self.labels[row - 1], self._network["bus"]
        cells, high, low = self._network[table][index], math.inf, math.inf
        for side in sides:
            most = rated * (buses[cells[f"{side}_bus"]]["vn_kv"] / cells[f"vn_{side}_kv"])
            high, low = (most, low) if side == "hv" else (high, most)
        by_high, by_low = (tap * high - drawn) / far_tap, (far_tap * low - drawn) / tap
        return float(min(max(high, by_high), max(low, by_low)))


def _converted(network: Network) -> tuple[Any, Any]:
    """Give a copy with the converter's lookups, and its tables, which keep what is out of service.

    The converter is shown no costs and no limits, since it misreads some of those.
    """
    from pandapower.auxiliary import _init_runopp_options
    from pandapower.pd2ppc import _pd2ppc

    slacks = [cells for cells in network.in_service("gen").values() if cells["slack"]]
    slacks += network.in_service("ext_grid").values()
    if not any(network["bus"][cells["bus"]]["in_service"] for cells in slacks):
        raise InputError("nothing supplies it: it needs an ext_grid, or a gen with slack=True")
    net = copy.copy(network.net)
    for name in ("poly_cost", "pwl_cost"):
        net[name] = net[name].iloc[:0]
    for name in ("bus", *CONTROLLABLE):
        net[name] = net[name].drop(columns=[*LIMITS, *BAND, "controllable"], errors="ignore")
    net.gen["controllable"] = False
    net.pop("q_capability_characteristic", None)
    model = {"calculate_voltage_angles": True, "switch_rx_ratio": 2, "trafo3w_losses": "hv"}
    _init_runopp_options(net, check_connectivity=True, delta=0, init="flat", numba=False, **model)
    return net, _pd2ppc(net)[0]


def from_json(text: str, source: str) -> Any:
    try:
        document = json.loads(text)
        contents = _inside(document) if document.get("_class") == "pandapowerNet" else None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from None
    if not isinstance(contents, dict):
        raise InputError(f"{source}: not a network as pandapower's `to_json` writes it")
    with calling(source):
        import pandapower

        net = copy.deepcopy(_empty_network())
        blank = net.controller
        read = (key for key in contents if key[:1] != "_" and key != "profiles")  # SimBench's year.
        net.update({key: _value(contents[key]) for key in read})
        controllers, net["controller"] = net.controller, blank  # Without objects, they would fail.
        pandapower.convert_format(net)
        net["controller"] = controllers
        return net


@cache
def _empty_network() -> Any:
    """Copying one is ten times as quick as making one."""
    import pandapower

    return pandapower.create_empty_network()


def _inside(item: dict[str, Any]) -> Any:
    """A table or an object is JSON within a string."""
    inner = item.get("_object")
    return json.loads(inner) if isinstance(inner, str) else inner


def _value(item: Any) -> Any:
    """An object that holds no data of the network, such as a controller, becomes None."""
    if isinstance(item, list):
        return [_value(each) for each in item]
    if not isinstance(item, dict):
        return item
    if "_module" not in item:
        return {key: _value(each) for key, each in item.items()}
    kind, inner = str(item.get("_class")), item.get("_object")
    if kind == "DataFrame":
        return _table(_inside(item), item)
    if kind in _CURVES:
        return _curve(kind, _value(_inside(item)))
    if kind in ("array", "tuple", "set", "frozenset"):
        return _value(inner)
    if re.fullmatch(r"bool_?", kind):
        return inner in (True, "true")
    if re.fullmatch(r"(u?int|float)\d*", kind) and inner is not None:
        return float(inner) if kind.startswith("float") else int(inner)
    return None


def _table(parts: dict[str, Any], wrapper: dict[str, Any]) -> Any:
    """Cells that do not fit their column's type are left for `Network` to judge."""
    import pandas as pd

    if wrapper.get("orient") == "split":
        table = pd.DataFrame(_value(parts["data"]), parts["index"], parts["columns"], dtype=object)
    else:
        table = pd.DataFrame(_value(parts), dtype=object)
    if all(re.fullmatch(r"-?\d+", str(index)) for index in table.index):
        table.index = table.index.astype("int64")
    types = wrapper["dtype"] if isinstance(wrapper.get("dtype"), dict) else {}
    for name in table.columns:
        if name == "geo":
            table[name] = None
        elif types.get(name) is None or _COLUMN_TYPES.fullmatch(str(types[name])):
            try:
                table[name] = table[name].astype(types.get(name) or object).infer_objects()
            except (TypeError, ValueError):
                table[name] = table[name].infer_objects()
    return table


def _curve(kind: str, fields: dict[str, Any]) -> Any:
    """Rebuild a characteristic, such as a transformer's impedance against its tap."""
    from pandapower.control.util import characteristic

    curve = object.__new__(getattr(characteristic, kind))
    vars(curve).update(_interpolator=None, interpolator_kind="interp1d", kwargs={})
    vars(curve).update({key: fields[key] for key in _OF_A_CURVE.split() if key in fields})
    return curve
