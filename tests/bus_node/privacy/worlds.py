"""Buses with other true data than the chain's, and with draws that make them look the same."""

from msgspec.structs import replace

from bus_node.config.tables import Privacy
from bus_node.privacy.draws import Draws
from bus_node.privacy.noise import with_noise

HIDING = Privacy(cost_per_mwh=1.0, load_mw=1.0)


def drawn(configs, seed=0):
    draws = Draws(seed=seed)
    for config in configs:
        with_noise(config, draws)
    return draws.all


def disguised(configs, like):
    """Draws for these configs in turn, which happened to come out `like` those others."""
    pairs = zip(drawn(configs), like, strict=True)
    return tuple(replace(own, values=other.values) for own, other in pairs)
