"""A network's tap changers as controls, with the steps that pandapower's power flow gives them."""

import math

from bus_node.devices.control.table import MOST_STEPS, Control
from bus_node.schema import faults_of
from launcher.cases import columns as c
from launcher.cases.case import Tap
from launcher.cases.reading.pandapower.network import WINDINGS, Cells, Network, Wiring, number

_SAID_BY_FLAG = {
    "tap_dependency_table": "a table gives its ratio and its impedance",
    "tap_dependent_impedance": "its impedance depends on its tap",
    "tap_at_star_point": "its tap changer is at the star point",
}


def taps_of(network: Network, wiring: Wiring) -> tuple[dict[int, Tap], list[tuple[int, Control]]]:
    """Give the tap changers by their rows, and the control and the bus of each that can move."""
    taps, controls = {}, []
    for row, ((table, index), sides) in enumerate(zip(wiring.labels, wiring.sides, strict=True), 1):
        cells = network[table][index]
        if (side := cells.get("tap_side")) not in sides:
            continue
        now = number(cells, "tap_pos", neutral := number(cells, "tap_neutral", 0.0))
        low, high = (number(cells, key, math.nan) for key in ("tap_min", "tap_max"))
        if why := _why_fixed(cells, low, high):
            taps[row] = Tap(now, f"its tap changer stays, since {why}")
            continue
        line, at_from = wiring.branch[row - 1].tolist(), side == "hv"
        degrees = number(cells, "tap_step_degree", 0.0)
        if is_shifter := cells["tap_changer_type"] == "Ideal":
            written, step = line[c.SHIFT] * at_from, degrees
        else:
            written = line[c.TAP] if at_from else 1.0
            share = number(cells, "tap_step_percent", 0.0) / 100 * math.cos(math.radians(degrees))
            step = written * share / (1 + share * (now - neutral))
        least, most = sorted(written + step * (x - now) for x in (math.ceil(low), high // 1))
        size = abs(step)
        if is_shifter:
            control = Control(row, shift_min_deg=least, shift_max_deg=most, shift_step_deg=size)
            ratios = [(line[c.TAP], 1.0)]
        else:
            control = Control(row, tap_min=least, tap_max=most, tap_step=size)
            ratios = [(x, 1.0) if at_from else (line[c.TAP], x) for x in (least, most)]
        if any(faults_of(control)):
            taps[row] = Tap(now, f"its tap changer stays, since it spans {least:g} to {most:g}")
            continue
        rating = min(wiring.rating(row, *each) for each in ratios)
        derating = rating / line[c.RATE_A] if line[c.RATE_A] > 0 else 1.0
        remark = "its second tap changer stays" * (cells.get("tap2_side") in WINDINGS)
        column = "to_" * (not at_from) + ("shift_deg" if is_shifter else "tap")
        taps[row] = Tap(now, remark, column, written, step, derating)
        controls.append((int(line[c.F_BUS if at_from else c.T_BUS]), control))
    return taps, controls


def _why_fixed(cells: Cells, low: float, high: float) -> str | None:
    """Say why even steps of a ratio or of a shift would not be what pandapower makes of a tap."""
    kind = cells.get("tap_changer_type")
    percent, degrees = (number(cells, f"tap_step_{x}", 0.0) for x in ("percent", "degree"))
    reasons = {words: number(cells, flag, 0.0) != 0 for flag, words in _SAID_BY_FLAG.items()} | {
        "it has no tap_changer_type": kind not in ("Ratio", "Symmetrical", "Ideal"),
        "it has no tap_neutral": math.isnan(number(cells, "tap_neutral", math.nan)),
        f"tap_min and tap_max do not span 1 to {MOST_STEPS:,} steps": not (
            1 <= high // 1 + -low // 1 <= MOST_STEPS
        ),
        "a shifter's steps in percent are uneven in degrees": kind == "Ideal" and percent != 0,
        "it has no step": not (degrees if kind == "Ideal" else percent),
        "each step moves both its ratio and its shift": kind != "Ideal" and degrees % 180 != 0,
    }
    return next((words for words, holds in reasons.items() if holds), None)
