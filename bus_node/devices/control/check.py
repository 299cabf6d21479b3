"""The check of taps and shifts: their ranges, their steps, and that they stay after an outage."""

import math
from collections.abc import Sequence

from bus_node.devices.audit import DeviceAudit
from bus_node.devices.control.table import Control


def check(audits: Sequence[DeviceAudit]) -> None:
    for audit in audits:
        for number, answer in audit.answers.items():
            told = {each.row: each for each in answer.controls}
            for control in (each for each in audit.buses[number].controls if each.row in told):
                audit.settings[number, control.row] = {
                    lever: getattr(told[control.row], "tap" if lever == "tap" else "shift_deg")
                    for lever in control.spans()
                }
                _check_control(audit, number, control)


def _check_control(audit: DeviceAudit, number: int, control: Control) -> None:
    key = (number, control.row)
    before = audit.intact.settings.get(key) if audit.intact else None
    for lever, span in control.spans().items():
        value, unit = audit.settings[key][lever], 1.0 if lever == "tap" else math.radians(1)
        overruns = {f"{lever}_min": span.low - value, f"{lever}_max": value - span.high}
        errors = {f"{lever}_step": min((abs(value - x) for x in span.steps()), default=0.0)}
        errors[f"held_{lever}"] = abs(value - before[lever]) if before else 0.0
        for found in (overruns, errors):
            scaled = {name: unit * amount for name, amount in found.items()}
            listed = found is overruns
            audit.note("branch", control.row, (number,), scaled, are_powers=False, is_listed=listed)
