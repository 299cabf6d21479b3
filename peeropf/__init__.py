"""Peer-to-peer AC optimal power flow.

>>> import peeropf
>>> result = peeropf.solve(peeropf.load_case("case9").scaled_load(1.1), runtime="simulate")
>>> result.status
'solved'

These names are the whole public API. The packages `bus_node` and `launcher` may change freely.
"""

from bus_node.errors import InputError
from bus_node.maths.model import BusModel as Bus
from bus_node.maths.model import Circuit
from bus_node.maths.own.area import AreaMethod, AreaStep
from bus_node.maths.own.interface import Method, Settings, Step
from bus_node.operator.connection import Connection, connect
from bus_node.testbed.faults import Sent
from peeropf._ours import our_launcher

with our_launcher():
    from launcher.cases.case import Case
    from launcher.cases.reading.load import load_case
    from launcher.experiments.sweep import experiment
    from launcher.output.folder import write_results
    from launcher.run.job import Progress
    from launcher.run.result import Result
    from launcher.solve import solve

__all__ = [
    "AreaMethod",
    "AreaStep",
    "Bus",
    "Case",
    "Circuit",
    "Connection",
    "InputError",
    "Method",
    "Progress",
    "Result",
    "Sent",
    "Settings",
    "Step",
    "connect",
    "experiment",
    "load_case",
    "solve",
    "write_results",
]
