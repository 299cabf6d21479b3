"""A small pandapower network, for the tests of what its elements mean."""

import copy
import functools

import pytest
from msgspec.structs import replace

import peeropf

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
PLAIN = 329.379
"""Its cost as it is, by pandapower's `runopp`."""


def feeder(pp):
    """Bus 0 at 110 kV, a transformer, and a chain from bus 1 to 4 with loads 0 to 2 at its end."""
    return copy.deepcopy(_built(pp))


@functools.cache
def _built(pp):
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [110, 20, 20, 20, 20], min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0, vm_pu=1.02, min_p_mw=-50, max_p_mw=50)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", max_loading_percent=100)
    pp.create_lines(net, [1, 2, 3], [2, 3, 4], [3, 2, 2.5], CABLE, max_loading_percent=100)
    pp.create_loads(net, [2, 3, 4], [3, 2, 1.5], [0.8, 0.5, 0.3])
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    return net


def sunny(pp):
    """With 4 MW of solar beside load 1."""
    pp.create_sgen(net := feeder(pp), 3, 4.0)
    return net


def flexible(net, create, bus, most):
    limits = {"min_p_mw": 0, "max_p_mw": most, "min_q_mvar": 0, "max_q_mvar": 0}
    return create(net, bus, 1, controllable=True, **limits)


def joined(pp):
    """Bus 5 is joined to bus 4, has the tighter band, and has a cheap generator."""
    net = feeder(pp)
    pp.create_switch(net, 4, pp.create_bus(net, 20, min_vm_pu=0.95, max_vm_pu=1.02), "b")
    pp.create_poly_cost(net, flexible(net, pp.create_sgen, 5, 12), "sgen", 10)
    return net


def solved(case, **options):
    """Under a profile, its last period, with the warnings of the whole."""
    result = peeropf.solve(case, **{"runtime": "simulate"} | options)
    assert result.solved, result.reason
    return replace(result.periods[-1], warnings=result.warnings) if result.periods else result


def about(cost):
    return pytest.approx(cost, rel=1e-4)
