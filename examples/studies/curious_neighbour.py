"""What does a generator's only neighbour learn of its costs, and what does it cost to prevent that?

    python examples/studies/curious_neighbour.py PICTURE.png [DRAWS]

Each generator of case9 sits behind one lossless transformer. The bus at the other end knows its own
price and what arrives. Between the generator's limits, that price is the marginal cost of that
output, so a day of both draws the curve.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import peeropf

CASE = peeropf.load_case("case9")
LIMITS = CASE.gen[:, [9, 8]]
TRUE = 2 * CASE.gencost[:, [4]] * LIMITS + CASE.gencost[:, [5]]
"""Each generator's marginal cost at its two limits."""
DAY = "load_scale\n" + "\n".join(map(str, np.linspace(0.5, 1.5, 12)))
DELTAS = (0.25, 0.5, 1, 2, 4)
SHOWN = 1


def day(**hiding):
    """Its true cost, and each neighbour's guess of those marginal costs."""
    with tempfile.TemporaryDirectory() as folder:
        (profile := Path(folder, "day.csv")).write_text(DAY)
        result = peeropf.solve(CASE, runtime="simulate", profile=profile, **hiding)
    assert result.solved, result.reason
    guesses = [guess(result, bus, *own) for bus, own in zip(CASE.gen[:, 0], LIMITS, strict=True)]
    return sum(period.cost for period in result.periods), np.array(guesses)


def guess(result, generator, low, high):
    outputs, prices = np.array([seen(period, generator) for period in result.periods]).T
    free = (outputs > low + 0.1) & (outputs < high - 0.1)
    if free.sum() < 2:  # It was hardly ever on the margin, so the dearest hour must do.
        return [prices.max()] * 2
    return np.polyval(np.polyfit(outputs[free], prices[free], 1), [low, high])


def seen(period, generator):
    """All that the neighbour uses: the power at its own end of the line, and its own price."""
    (line,) = (each for each in period.branches if generator in (each.from_bus, each.to_bus))
    at_start = line.from_bus != generator
    own, sent = (line.from_bus, line.p_from_mw) if at_start else (line.to_bus, line.p_to_mw)
    return -sent, next(bus.price_p for bus in period.buses if bus.bus == own)


def main(picture, draws=30):
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    curves, trade = figure.subplots(1, 2)
    cost, guesses = day()
    error = abs(guesses - TRUE).mean()
    print(f"no noise: off by {error:.2g} per MWh")
    curves.plot(LIMITS[1], TRUE[1], color="black", label="true", zorder=3)
    curves.plot(LIMITS[1], guesses[1], "o", color="C3", label="guess, no noise", zorder=4)
    trade.plot(0, error, "o", color="C3", label="no noise", clip_on=False)

    medians = []
    for delta in DELTAS:
        runs = [day(hide_costs=delta, noise_seed=seed) for seed in range(int(draws))]
        points = [(100 * (dearer / cost - 1), abs(own - TRUE).mean()) for dearer, own in runs]
        trade.plot(*np.transpose(points), ".", color="C0", alpha=0.25)
        medians.append(middle := np.median(points, axis=0))
        trade.annotate(f"Δ = {delta}", middle, xytext=(-42, 5), textcoords="offset points")
        print(f"Δ = {delta}: off by {middle[1]:.2g} per MWh, for {middle[0]:.2g}% more cost")
        if delta == SHOWN:
            lines = curves.plot(
                LIMITS[1], np.transpose([own[1] for _, own in runs]), "C0", alpha=0.3
            )
            lines[0].set_label(f"guesses, Δ = {delta}")
    trade.plot(*np.transpose(medians), "s-", color="C0", label="median of the draws, ε = 1")

    curves.set(xlabel="Output of the generator at bus 2, MW", ylabel="Marginal cost per MWh")
    trade.set_xscale("symlog", linthresh=0.001, linscale=0.5)
    trade.set(xlim=(0, None), yscale="log", xlabel="Extra cost of the day, %")
    trade.set_ylabel("Error of the guess, per MWh")
    curves.legend(frameon=False)
    trade.legend(frameon=False, loc="lower right")
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
