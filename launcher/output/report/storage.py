"""The chart of a horizon's batteries: each one's power and energy, against the price at its bus."""

import numpy as np
from matplotlib.figure import Figure

from launcher.output import wording
from launcher.output.batteries import Schedule
from launcher.output.plotting import BLUE, RED, inline_svg
from launcher.output.report.periods import name_periods, shade_periods
from launcher.output.units import Units
from launcher.run.result import Result


def battery_chart(
    schedule: Schedule, result: Result, units: Units, out: dict[str, list[int]]
) -> str:
    figure = Figure(figsize=(10.4, 3.6))
    power, energy = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    edges, first = np.arange(len(schedule.rows) + 1), schedule.rows[0]
    powers = np.multiply([row.p_mw for row in schedule.rows], units.per_mw)
    power.stairs(powers, edges, fill=True, color=BLUE, alpha=0.6)
    power.set_ylabel(f"{units.real} into the grid", color=BLUE)
    power.set_title(f"Battery {wording.row(first)}, at bus {first.bus}", loc="left")
    price = power.twinx()
    price.stairs(schedule.prices, edges, baseline=None, color=RED, linewidth=1.5)
    price.set_ylabel("Price per MWh (line)", color=RED)
    price.grid(visible=False)
    stored = np.multiply([row.energy_mwh for row in schedule.rows], units.per_mw)
    energy.plot(edges[1:], stored, "o-", color=BLUE, markersize=3)
    energy.set(ylabel=f"Stored, {units.real}h", ylim=(0, 1.1 * stored.max() or 1))
    name_periods(energy, result.periods)
    for axes in (power, energy):
        shade_periods(axes, out)
    return inline_svg(figure)
