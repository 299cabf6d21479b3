"""Fields that would change the answer in other tools, and that this one leaves out."""

from collections.abc import Mapping, Sized
from typing import Any

from launcher.cases.model.storage import IGNORED

_FIELDS = {
    "DC lines": ("dcline", "dclinecost"),
    "user constraints": ("A", "l", "u"),
    "user costs": ("N", "Cw", "H", "fparm"),
    "user variables": ("z0", "zl", "zu"),
    "user callbacks": ("userfcn", "user_constraints"),
    "reserves": ("reserves",),
    "interface flow limits": ("if",),
    "soft limits": ("softlims",),
    "three-phase elements": ("bus3p", "buslink", "line3p", "xfmr3p", "shunt3p", "load3p", "gen3p"),
    "DC grids": ("dcbus", "dcbranch", "dcconv", "busdc", "branchdc", "convdc", "bus_dc"),
    "switches": ("switch",),
    "candidate branches": ("ne_branch",),
    "FACTS devices": ("svc", "tcsc", "ssc", "vsc"),
    "branch asymmetries": ("branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym"),
    "current ratings": ("branch_currents",),
    "controlled taps and phase shifts": ("branch_oltc_pst",),
}


def warnings(fields: Mapping[str, Any]) -> list[str]:
    ignored = [IGNORED] if _holds_something(fields.get("storage")) else []
    return ignored + [
        f"the case has {meaning} ({', '.join(found)}), which are not modelled and are ignored"
        for meaning, names in _FIELDS.items()
        if (found := [name for name in names if _holds_something(fields.get(name))])
    ]


def _holds_something(value: Any) -> bool:
    if hasattr(value, "shape"):
        return 0 not in value.shape
    return len(value) > 0 if isinstance(value, Sized) else value is not None
