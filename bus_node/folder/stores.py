"""How the ledger follows a store: what drains it, and how far it can obey its set-points."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from math import inf

from msgspec import Struct

from bus_node.clock.times import Span
from bus_node.devices.storage.table import Storage


class Terms(Struct, frozen=True):
    """A store's data from `since` until others come or the period ends, for the whole period."""

    period: Span
    since: float
    least_mwh: float
    most_mwh: float
    decay: float = 0.0
    """The share of the period's first energy that self-discharge takes."""
    drained_mwh: float = 0.0
    most_in_mwh: float | None = None
    most_out_mwh: float | None = None

    def lost(self, first_mwh: float) -> float:
        """Tell what a store that begins the period with this energy loses in all of it."""
        return self.decay * first_mwh + self.drained_mwh

    def obeyed(self, step_mwh: float, share: float) -> float:
        """Tell how much of a step its ratings allow in this share of the period."""
        rating = self.most_in_mwh if step_mwh > 0 else self.most_out_mwh
        most = inf if rating is None else share * rating
        return max(-most, min(step_mwh, most))


def terms_of(store: Storage, period: Span, hours: float) -> Terms:
    return Terms(
        period=period,
        since=period.start,
        least_mwh=store.energy_min_mwh,
        most_mwh=store.energy_rating_mwh,
        decay=1 - (1 - store.self_discharge_per_hour) ** hours,
        drained_mwh=hours * store.drain_mw,
        most_in_mwh=hours * store.charge_rating_mw * store.charge_efficiency,
        most_out_mwh=hours * store.discharge_rating_mw / store.discharge_efficiency,
    )


def value_at(times: Sequence[float], sums: Sequence[float], moment: float) -> float:
    """Read a running sum, which moves evenly between its times, and beyond them not at all."""
    if not 0 < (next_one := bisect_right(times, moment)) < len(times):
        return sums[-1 if next_one else 0]
    (start, end), (first, last) = (x[next_one - 1 : next_one + 1] for x in (times, sums))
    return first + (last - first) * (moment - start) / (end - start)


def energy_at(
    moment: float,
    store: Storage,
    known: Sequence[Terms],
    times: Sequence[float],
    sums: Sequence[float],
) -> float:
    """Follow a store whose set-points add up to these sums. Without terms it has its own bounds.

    It stops charging while full and discharging while at its minimum, but no bound moves its
    energy. Its losses go on until it is empty.
    """
    turns = {*times, moment, *(x for each in known for x in (each.since, each.period.end))}
    energy = first = sums[0]
    for start, end in pairwise(sorted(x for x in turns if times[0] <= x <= moment)):
        place = bisect_right(known, start, key=lambda each: each.since)
        own = Terms(Span(start, end), start, store.energy_min_mwh, store.energy_rating_mwh)
        own = known[place - 1] if place and start < known[place - 1].period.end else own
        first = energy if start == own.period.start else first
        share = (end - start) / (own.period.end - own.period.start)
        rest = energy - share * own.lost(first)
        step = own.obeyed(value_at(times, sums, end) - value_at(times, sums, start), share)
        highest = max(own.most_mwh, first, rest)
        energy = max(0.0, min(own.least_mwh, rest), min(rest + step, highest))
    return energy
