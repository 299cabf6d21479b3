"""What a bus tells its own operator: the contents of `result.json` and of its status."""

import math
from typing import Literal

from msgspec import Struct

from bus_node.agent.agent import Agent
from bus_node.agent.records import Ending
from bus_node.config.tables import BusConfig

_REASONS: dict[Ending, str] = {
    "rule": "the stopping rule held at every bus, but it does not test the AC equations",
    "rounds": "the fixed number of rounds was run, and no bus can vouch for the others",
    "max_rounds": "the buses had not all converged within max_rounds",
    "gave_up": "some bus found that the limits probably cannot all be met",
    "diameter": "a neighbour went on after this bus stopped: raise `diameter` at every bus",
}


class BusState(Struct, frozen=True):
    bus: int
    vm_pu: float
    va_deg: float
    """No bus fixes an angle, so only differences between buses have a meaning."""
    price_p: float
    price_q: float


class Dispatch(Struct, frozen=True):
    row: int
    bus: int
    p_mw: float
    q_mvar: float


class BusResult(Struct, frozen=True, kw_only=True):
    """A bus's part of the answer, or its last state while it is running."""

    format: Literal[1] = 1
    status: Literal["solved", "not_converged", "running"]
    reason: str | None = None
    ending: Ending | None = None
    epoch: tuple[int, int]
    """Results belong together if their epochs are equal."""
    rounds: int
    messages: int
    bus: BusState | None = None
    """None until a round has ended."""
    generators: tuple[Dispatch, ...] = ()
    cost: float | None = None
    mismatch_pu: float | None = None
    calm: bool = False
    """Whether this bus's own stopping test held at this answer."""
    counters: dict[str, int] = {}
    history: dict[str, list[float]] = {}
    """Columns: round, cost, mismatch_pu, then the method's own measures."""


def report(agent: Agent, config: BusConfig, with_history: bool = True) -> BusResult:
    answer, ending, base = agent.answer, agent.ending, config.run.base_mva
    state = None
    dispatch: tuple[Dispatch, ...] = ()
    if answer is not None:
        point, number = answer.point, config.bus.number
        magnitude, angle = point.voltage
        state = BusState(
            number, magnitude, math.degrees(angle), point.price_p / base, point.price_q / base
        )
        dispatch = tuple(
            Dispatch(generator.row, number, p * base, q * base)
            for generator, p, q in zip(
                config.generators, point.outputs[::2], point.outputs[1::2], strict=True
            )
        )
    return BusResult(
        status="running" if ending is None else "solved" if ending == "calm" else "not_converged",
        reason=None if ending is None else _REASONS.get(ending),
        ending=ending,
        epoch=(agent.epoch.number, agent.epoch.start),
        rounds=agent.round,
        messages=agent.messages,
        bus=state,
        generators=dispatch,
        cost=None if answer is None else agent.balance.cost(answer.point),
        mismatch_pu=None if answer is None else agent.residuals(answer)[0],
        calm=answer is not None and answer.converged,
        counters=agent.method.counters(),
        history=agent.history.columns() if with_history else {},
    )
