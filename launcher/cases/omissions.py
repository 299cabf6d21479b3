"""What a source holds that the model leaves out.

What would change the answer is refused, unless `--ignore` names it. The rest gets a warning.
"""

from collections.abc import Iterable, Iterator, Mapping, Sized
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np

from bus_node.config.tables import HorizonData
from bus_node.errors import InputError
from bus_node.schema import Column
from bus_node.text import printable
from launcher.cases import columns as c
from launcher.cases.case import Case, Omission, labels_of, origin_of, stores_of
from launcher.cases.storage import CHARGE_RATING, FLEXPLANS, IGNORED, PS, QS, STATUS
from launcher.cases.topology import Topology
from launcher.common.text import listed

_REFUSED = {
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
}
"""The fields of one entry are one thing, which `--ignore` names by the first that a case has."""
UNUSED_RANGES = "the ranges of taps and shifts (branch_oltc_pst) are used only with --control"
_OPTIONAL = {
    "storage": IGNORED,
    "ne_branch": "candidate branches (ne_branch) are not used, as in a plain optimal power flow",
    "branch_oltc_pst": UNUSED_RANGES,
}
"""The plain optimal power flow of PowerModels leaves these out too."""
_KNOWN = (
    "version baseMVA gencost bus_name branch_g time_elapsed dcline storage_extra"
    " areas gentype genfuel dclinecost internal"
    " success et f iterations order om x mu var lin nle nli nln qdc nlc cost raw"
)
"""These are read, or only describe the case, or are the results of an earlier solution."""
FIELDS = {*c.TABLES, *_OPTIONAL, *" ".join([_KNOWN, *_REFUSED.values()]).split()}


def in_fields(fields: Mapping[str, Any]) -> tuple[list[Omission], list[str]]:
    """Find what the fields of a MATPOWER struct are refused for, and what they are warned of."""
    present = {name for name in FIELDS.intersection(fields) if _counts(fields[name])}
    refused = []
    for meaning, names in _REFUSED.items():
        if found := [name for name in names.split() if name in present]:
            words = f"the model leaves out {meaning} ({', '.join(found)})"
            refused.append(Omission(found[0], words))
    warnings = [words for name, words in _OPTIONAL.items() if name in present]
    others = {name: fields[name] for name in fields if name not in FIELDS}
    return refused, warnings + unknown(others)


def unknown(fields: Mapping[str, Any]) -> list[str]:
    """Give a warning if any of these fields, which nothing reads, holds numbers."""
    names = [printable(str(name), 60) for name in fields if _has_numbers(fields[name])]
    return [f"unknown fields hold numbers, which are not used: {listed(names)}"] if names else []


def omissions_of(case: Case, *, horizon: bool = False, periods: int = 1) -> Iterator[Omission]:
    """Find all that such a run would leave out. The case's bus numbers must be sound."""
    yield from (each for each in origin_of(case).omissions if horizon or not each.in_a_horizon)
    if (case.bus[:, c.BUS_TYPE] == c.REF).sum() > 1 and (why := Topology(case).spare_references()):
        yield Omission("VA", why)
    if horizon:
        return
    table, labels = case.storage, labels_of(case)
    units = table if table is not None and table.ndim == 2 and table.shape[1] > STATUS else ()
    if any(row[STATUS] > 0 and (row[PS] or row[QS]) for row in units):
        yield Omission("storage", "storage gives or takes power, but counts only with --horizon")
    rows = (battery.generator or 0 for battery in labels.storage)
    running = [labels.name("gen", row) for row in rows if case.gen[row - 1, c.GEN_STATUS] > 0]
    if running and periods > 1:
        words = "could discharge in every period, since only --horizon keeps count of its energy"
        yield Omission("max_e_mwh", f"{listed(running)} {words}")


def beyond_a_store(case: Case, ahead: HorizonData) -> Iterator[Omission]:
    """Find FlexPlan's net inflows, and those of its limits on charging that could be reached."""
    first = len(labels_of(case).storage)
    for number, (row, (most, inflow, outflow, *_)) in enumerate(stores_of(case), start=1):
        column, written = Column("charge_rating_mw", first + number), row[CHARGE_RATING]
        taken = np.dot(ahead.hours, [each.get(column, written) for each in ahead.values])
        for name, fits in zip(FLEXPLANS, (taken <= most, 0 <= inflow <= outflow), strict=False):
            if row[STATUS] > 0 and not fits and outflow >= 0:
                words = f"the model leaves out the {name} of storage row {number}"
                yield Omission("storage_extra", words)


def without_ignored(case: Case, ignore: Iterable[str]) -> Case:
    """Take out the DC lines if `ignore` names them, though the model could hold them."""
    if "dcline" not in _plain_names(ignore) or case.dcline is None:
        return case
    origin, words = origin_of(case), "the DC lines (dcline) are left out"
    origin = replace(origin, omissions=(Omission("dcline", words), *origin.omissions))
    return replace(case, dcline=None, warnings=(words, *case.warnings), _origin=origin)


def allowed(case: Case, omissions: Iterable[Omission], ignore: Iterable[str]) -> tuple[str, ...]:
    """Give their names, or raise one `InputError` for all that `ignore` does not name."""
    found, named = list(omissions), _plain_names(ignore)
    if refused := [each for each in found if each.name.lower() not in named]:
        raise InputError(
            f"{origin_of(case).source}: {'; '.join(each.words for each in refused)}. To solve it"
            f" all the same, add {as_flags(dict.fromkeys(x.name for x in refused))}"
        )
    return tuple(dict.fromkeys(each.name for each in found))


def as_flags(names: Iterable[str]) -> str:
    return " ".join(f"--ignore {name}" for name in names)


def _plain_names(ignore: Iterable[str]) -> set[str]:
    return {name.lower().removeprefix("mpc.") for name in ignore}


def _counts(value: Any) -> bool:
    """Whether a field holds anything."""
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
