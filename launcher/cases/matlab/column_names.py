"""The constants that MATPOWER's `idx_` functions return, in the order in which they return them."""

from launcher.cases.matlab.errors import ScriptError
from launcher.cases.model import columns


def _numbered(names: list[str]) -> list[tuple[str, int]]:
    return [(name, number) for number, name in enumerate(names, 1)]


_BUS = _numbered([*columns.names("bus"), "LAM_P", "LAM_Q", "MU_VMAX", "MU_VMIN"])
_GEN = _numbered([*columns.names("gen"), "MU_PMAX", "MU_PMIN", "MU_QMAX", "MU_QMIN"])
_BRANCH = _numbered(
    [*columns.names("branch"), "PF", "QF", "PT", "QT", "MU_SF", "MU_ST", "MU_ANGMIN", "MU_ANGMAX"]
)

# The columns that version 2 inserted are returned after the result columns of version 1.
_OUTPUTS = {
    "idx_bus": _numbered(["PQ", "PV", "REF", "NONE"]) + _BUS,
    "idx_gen": _GEN[:10] + _GEN[21:] + _GEN[10:21],
    "idx_brch": _BRANCH[:11] + _BRANCH[13:19] + _BRANCH[11:13] + _BRANCH[19:],
    "idx_cost": _numbered(["PW_LINEAR", "POLYNOMIAL"])
    + _numbered(["MODEL", "STARTUP", "SHUTDOWN", "NCOST", "COST"]),
}
FUNCTIONS = frozenset(_OUTPUTS)


def unpack(function: str, names: list[str]) -> dict[str, int]:
    """The variables that `[names] = function` sets. Position decides, not the name.

    With no names, all those of `define_constants`.
    """
    if not names:
        return {name: number for outputs in _OUTPUTS.values() for name, number in outputs}
    outputs = _OUTPUTS[function]
    if len(names) > len(outputs):
        raise ScriptError(f"{function} returns {len(outputs)} values, not {len(names)}")
    return {name: number for name, (_, number) in zip(names, outputs, strict=False) if name != "~"}
