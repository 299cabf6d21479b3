"""PowerModels' table `storage`, whose powers count what is drawn, and FlexPlan's further one."""

import math
from collections.abc import Sequence

from bus_node.devices.storage.table import Storage

COLUMNS = (
    *("storage_bus", "ps", "qs", "energy", "energy_rating", "charge_rating", "discharge_rating"),
    *("charge_efficiency", "discharge_efficiency", "thermal_rating", "qmin", "qmax", "r", "x"),
    *("p_loss", "q_loss", "status"),
)
STORAGE_BUS, PS, QS, CHARGE_RATING, STATUS = 0, 1, 2, 5, 16
FLEXPLANS = (
    *("max_energy_absorption", "stationary_energy_inflow", "stationary_energy_outflow"),
    "self_discharge_rate",
)
EXTRA = (*FLEXPLANS, "energy_min", "wear")
"""The columns of `storage_extra`. No file has the last two."""
PLAIN = (math.inf, 0.0, 0.0, 0.0, 0.0, 0.0)
EFFICIENCY, SELF_DISCHARGE = "efficiency_percent", "self-discharge_percent_per_day"
"""SimBench adds these columns to pandapower's table."""

ONLY_IN_A_HORIZON = "without --horizon"
"""These words are in each warning that a horizon makes void."""
IGNORED = f"the case has storage units (storage), which are ignored {ONLY_IN_A_HORIZON}"

_KEYS = {
    "energy": "energy_mwh",
    "energy_rating": "energy_rating_mwh",
    "charge_rating": "charge_rating_mw",
    "discharge_rating": "discharge_rating_mw",
    "charge_efficiency": "charge_efficiency",
    "discharge_efficiency": "discharge_efficiency",
    "thermal_rating": "thermal_rating_mva",
    "r": "r_pu",
    "p_loss": "p_loss_mw",
    "stationary_energy_outflow": "drain_mw",
    "self_discharge_rate": "self_discharge_per_hour",
    "energy_min": "energy_min_mwh",
    "wear": "wear_per_mwh",
}


def within_a_horizon(warnings: Sequence[str]) -> tuple[str, ...]:
    return tuple(each for each in warnings if ONLY_IN_A_HORIZON not in each)


def storage_of(number: int, row: Sequence[float], extra: Sequence[float]) -> Storage:
    """The converter makes up for its own reactive losses, so x and q_loss have no effect."""
    cells = dict(zip(COLUMNS, row, strict=False)) | dict(zip(EXTRA, extra, strict=True))
    if cells["stationary_energy_outflow"] > 0 and (inflow := cells["stationary_energy_inflow"]) > 0:
        cells["stationary_energy_outflow"] = max(cells["stationary_energy_outflow"] - inflow, 0.0)
    keys = {key: cells[column] for column, key in _KEYS.items()}
    return Storage(number, q_min_mvar=0.0 - cells["qmax"], q_max_mvar=0.0 - cells["qmin"], **keys)  # type: ignore[arg-type]


def in_columns(key: str) -> str:
    return next((column for column, own in _KEYS.items() if own == key), "qmin and qmax")
