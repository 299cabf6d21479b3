"""The fields of a MATPOWER struct that the model leaves out."""

from collections.abc import Iterator, Mapping, Sized
from numbers import Number
from typing import Any

import numpy as np

from bus_node.text import printable
from launcher.cases.model.case import Omission
from launcher.cases.model.storage import IGNORED
from launcher.common.text import listed

_REFUSED = {
    "DC lines": "dcline",
    "user constraints": "A l u",
    "user costs": "N Cw H fparm",
    "user variables": "z0 zl zu",
    "user callbacks": "userfcn user_constraints",
    "reserves": "reserves",
    "interface flow limits": "if",
    "soft limits": "softlims",
    "three-phase elements": "bus3p buslink line3p xfmr3p shunt3p load3p gen3p",
    "DC grids": "dcbus dcbranch dcconv busdc branchdc convdc bus_dc",
    "switches": "switch",
    "static var compensators": "svc",
    "series compensators": "tcsc",
    "synchronous compensators": "ssc",
    "converters": "vsc",
    "branch asymmetries": "branch_r_asym branch_x_asym branch_g_asym branch_b_asym",
    "current ratings": "branch_currents",
    "flexible loads": "load_extra",
    "MOST's batteries, which as rows of `storage` a --horizon could plan": "iess",
    "batteries' self-discharge and flows of energy": "storage_extra",
}
"""The fields of one entry are one thing, which `--ignore` names by the first that a case has."""
_OPTIONAL = {"ne_branch": "candidate branches", "branch_oltc_pst": "ranges of taps and shifts"}
"""The plain optimal power flow of PowerModels leaves these out too."""
_KNOWN = (
    "version baseMVA bus gen branch gencost bus_name branch_g storage time_elapsed"
    " areas gentype genfuel dclinecost internal"
    " success et f iterations order om x mu var lin nle nli nln qdc nlc cost raw"
)
"""These are read, or only describe the case, or are the results of an earlier solution."""
FIELDS = {*_OPTIONAL, *" ".join([_KNOWN, *_REFUSED.values()]).split()}
_DC_STATUS = 2


def omissions(fields: Mapping[str, Any]) -> Iterator[Omission]:
    for meaning, names in _REFUSED.items():
        if found := [name for name in names.split() if _counts(name, fields.get(name))]:
            words = f"the model leaves out {meaning} ({', '.join(found)})"
            yield Omission(found[0], words, in_a_horizon=names == "storage_extra")


def warnings(fields: Mapping[str, Any]) -> Iterator[str]:
    if _counts("storage", fields.get("storage")):
        yield IGNORED
    for name, meaning in _OPTIONAL.items():
        if _counts(name, fields.get(name)):
            yield f"{meaning} ({name}) are not used, as in a plain optimal power flow"
    yield from unknown({name: value for name, value in fields.items() if name not in FIELDS})


def unknown(fields: Mapping[str, Any]) -> Iterator[str]:
    """Warn of those of these fields that hold numbers."""
    if names := [printable(str(name), 60) for name in fields if _has_numbers(fields[name])]:
        yield f"unknown fields hold numbers, which are not used: {listed(names)}"


def _counts(name: str, value: Any) -> bool:
    if name == "dcline" and isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        table = np.atleast_2d(value)
        value = table[table[:, _DC_STATUS] != 0] if table.shape[1] > _DC_STATUS else table
    if hasattr(value, "shape"):
        return 0 not in value.shape
    return len(value) > 0 if isinstance(value, Sized) else value is not None


def _has_numbers(value: Any) -> bool:
    """Search to any depth. A user's dictionary may hold itself, so nothing is opened twice."""
    waiting, opened = [value], {}
    while waiting:
        if isinstance(item := waiting.pop(), Number):
            if item == item:
                return True
        elif id(item) not in opened:
            opened[id(item)] = item
            if isinstance(item, Mapping | list | tuple):
                waiting += item.values() if isinstance(item, Mapping) else item
            elif hasattr(item, "__array__"):
                waiting += np.ravel(item).tolist()
    return False
