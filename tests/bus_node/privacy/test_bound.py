"""The bound itself, on what a bus declares for two neighbouring inputs. Δ and ε are 1."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from bus_node.config.tables import Bus, Element, Privacy, fixed_injection
from bus_node.devices.generator.table import Cost, Generator
from bus_node.privacy import draws as module
from bus_node.privacy.draws import Draws
from bus_node.privacy.noise import with_noise
from tests.bus_node.service.harness import chain

RUNS = 2500
QUICK = ("tilted", "one power factor")
BUS = Bus(0, 0.9, 1.1)


def unit(cost, reactive=None, low=10.0, high=90.0):
    return replace(BUS, generators=(Generator(1, low, high, -30, 30, cost, reactive or Cost()),))


def steps(*slopes):
    return Cost(
        piecewise=tuple((10.0 * n, 7 + 10 * sum(slopes[:n])) for n in range(len(slopes) + 1))
    )


def slopes(*amounts, of="cost"):
    def seen(bus):
        cost = getattr(bus.generators[0], of)
        return [(cost.at(x + 0.5) - cost.at(x - 0.5)) for x in amounts]

    return seen


def loaded(mw, mvar, solar=None):
    elements = () if solar is None else (Element("sgen", 0, solar),)
    return replace(BUS, load_mw=mw, load_mvar=mvar, elements=elements)


def both(*looks):
    return lambda bus: [x for look in looks for x in look(bus)]


# For each kind: the bus with its data shifted by s, and what an observer takes from its answer.
KINDS = {
    "linear": (lambda s: unit(Cost((20 + s, 100))), slopes(50)),
    "quadratic": (lambda s: unit(Cost((0.2, 20 + s, 100))), slopes(10, 90)),
    "tilted": (
        lambda s: unit(Cost((0.2 + s / 80, 20 - 1.25 * s, 0))),
        both(slopes(90), lambda bus: [-x for x in slopes(10)(bus)]),
    ),
    "one output": (lambda s: unit(Cost((0.2, 20 + s, 0)), low=50.0, high=50.0), slopes(50)),
    "piecewise": (lambda s: unit(steps(20 + s, 50 + s, 80 + s)), slopes(5, 15, 25)),
    "negative": (lambda s: unit(Cost((-20 + s, 0))), slopes(50)),
    "reactive": (
        lambda s: unit(Cost((20, 0)), Cost((15 + s, 0))),
        slopes(0, of="reactive_cost"),
    ),
    "shedding": (
        lambda s: replace(BUS, shed_price_per_mwh=500 + s),
        lambda bus: [bus.shed_price_per_mwh],
    ),
    "real load": (lambda s: loaded(30 + s, 10), lambda bus: [bus.load_mw]),
    "reactive load": (lambda s: loaded(30, 10 + s), lambda bus: [bus.load_mvar]),
    "one power factor": (
        lambda s: loaded(30 + 0.75 * s, 10 + 0.25 * s),
        lambda bus: [bus.load_mw, bus.load_mvar],
    ),
    "no load": (lambda s: loaded(s, 0), lambda bus: [bus.load_mw]),
    "solar": (lambda s: loaded(30, 10, s), lambda bus: [fixed_injection(bus.elements).real]),
}
BLURRED = {
    "free": (lambda s: unit(Cost((s, 0)) if s else Cost()), slopes(50)),
    "close steps": (lambda s: unit(steps(20 + s, 20.1 + s, 20.2 + s)), slopes(5, 15, 25)),
    "ratio": (lambda s: loaded(30 + s, 10), lambda bus: [bus.load_mw / bus.load_mvar]),
}
"""Here the signs, the sorting or the observer lose some of what the bound would allow."""


def least_loss(shifted, seen):
    """The greatest log of a ratio of chances that is certain, to four standard errors."""
    samples = []
    for shift in (0, 1):
        bus = shifted(shift)
        privacy = Privacy(load_mw=1) if bus.load_mw or bus == BUS else Privacy(cost_per_mwh=1)
        buses = tuple(replace(bus, number=number) for number in range(RUNS))
        noisy = with_noise(replace(chain()[1], buses=buses, privacy=privacy), Draws(seed=shift))
        samples.append(np.array([seen(each) for each in noisy.buses]))
    low, high = (np.array(seen(shifted(shift))) for shift in (0, 1))
    counts = [[(x > high).all(axis=1).sum() for x in samples[::-1]]]
    counts += [[(x < low).all(axis=1).sum() for x in samples]]
    return max(math.log(a / b) - 4 * math.sqrt(1 / a + 1 / b) for a, b in np.add(counts, 1))


@pytest.mark.parametrize(
    "kind", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in KINDS | BLURRED]
)
def test_no_outcome_is_more_than_e_to_the_epsilon_times_as_likely(kind):
    assert least_loss(*(KINDS | BLURRED)[kind]) <= 1


@pytest.mark.parametrize("kind", QUICK)
def test_half_the_noise_would_break_that(kind, monkeypatch):
    laplace = module.laplace
    monkeypatch.setattr(module, "laplace", lambda scale, source: laplace(scale / 2, source))
    assert least_loss(*KINDS[kind]) > 1


def of_cost(shifts, period):
    """Each period has another price, and the last has another curvature too."""
    square = 0.2 if period < 3 else 0.3
    return unit(Cost((square, 20 + 5 * period + shifts[period], 0)))


SECRETS = {
    "load": (lambda shifts, t: loaded(30 + 5 * t + shifts[t], 10), lambda bus: [bus.load_mw]),
    "solar": (
        lambda shifts, t: loaded(30, 10, 5 * t + shifts[t]),
        lambda bus: [fixed_injection(bus.elements).real],
    ),
    "cost": (of_cost, slopes(10, 90)),
}
CHANGES = {"all shifted": (1, 1, 1, 1), "one changed": (0, 0, 1, 0)}


def least_loss_over_time(secret, change):
    """The observer tries the first value, the mean of all, and the third one less the first."""
    (bus_in, seen), samples, true = SECRETS[secret], [], []
    privacy = Privacy(cost_per_mwh=1) if secret == "cost" else Privacy(load_mw=1)
    for seed, shifts in enumerate([(0, 0, 0, 0), CHANGES[change]]):
        draws, history = Draws(seed=seed), []
        for bus in (bus_in(shifts, t) for t in range(4)):
            buses = tuple(replace(bus, number=number) for number in range(RUNS))
            noisy = with_noise(replace(chain()[1], buses=buses, privacy=privacy), draws)
            history.append([seen(each) for each in noisy.buses])
        samples.append(np.array(history))
        true.append(np.array([[seen(bus_in(shifts, t))] for t in range(4)]))
    losses = []
    for look in (lambda x: x[0], lambda x: x.mean(axis=0), lambda x: x[2] - x[0]):
        counts = [[(look(x) > look(true[1])).all(axis=1).sum() for x in samples[::-1]]]
        counts += [[(look(x) < look(true[0])).all(axis=1).sum() for x in samples]]
        losses += [math.log(a / b) - 4 * math.sqrt(1 / a + 1 / b) for a, b in np.add(counts, 1)]
    return max(losses)


OVER_TIME = [
    pytest.param(secret, change, marks=[pytest.mark.slow] * (secret != "load"))
    for secret in SECRETS
    for change in CHANGES
]


@pytest.mark.parametrize(("secret", "change"), OVER_TIME)
def test_a_shift_of_all_values_and_a_change_of_a_later_one_keep_the_bound(secret, change):
    assert least_loss_over_time(secret, change) <= 1


@pytest.mark.parametrize(("secret", "change"), OVER_TIME)
def test_half_the_noise_would_break_that_too(secret, change, monkeypatch):
    laplace = module.laplace
    monkeypatch.setattr(module, "laplace", lambda scale, source: laplace(scale / 2, source))
    assert least_loss_over_time(secret, change) > 1
