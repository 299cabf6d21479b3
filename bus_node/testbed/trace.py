"""The rows of a trace. A simulation writes one trace, and each served bus its own part."""

import math
from pathlib import Path

from bus_node.agent.agent import Agent
from bus_node.agent.messages import Copies, Message, size_of
from bus_node.errors import explained
from bus_node.folder.files import for_owner
from bus_node.testbed.faults import FATES, kind_of
from bus_node.testbed.impairment import Impairment

MESSAGES, ROUNDS = "messages.csv", "rounds.csv"
COLUMNS = {
    MESSAGES: (
        "seconds,sender,receiver,epoch,round,exchange,kind,repeat,bytes,fate,delay_seconds,"
        "copies,received"
    ),
    ROUNDS: (
        "seconds,bus,epoch,round,vm_pu,va_deg,price_p,price_q,p_mw,q_mvar,cost,mismatch_pu,"
        "overrun_pu,primal_residual,dual_residual,calm"
    ),
}


class Trace:
    """It appends whole lines only, so a process that is killed leaves a table that can be read."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lines: dict[str, list[str]] = {name: [] for name in COLUMNS}

    def message(
        self, seconds: float, message: Message, fate: Impairment, cut: bool, deliverable: bool
    ) -> None:
        """Add a message whose fate has just been decided, unless its link is `cut`."""
        words = "+".join(FATES[kind_of(each.fault)] for each in fate.effects if each.struck)
        arrives = not cut and fate.times > 0
        if cut or (arrives and not deliverable):
            words, arrives = "cut" if cut else "undeliverable", False
        body, copies, received, delay = message.body, "", "", ""
        place: tuple[object, ...] = ("", "", "heartbeat") if body is None else ("", 0, "handover")
        if isinstance(body, Copies):
            place, copies = (body.round, body.exchange, "copies"), _spaced(body)
        if arrives:
            delay, arriving = f"{fate.late:.6f}", fate.message.body
            if isinstance(arriving, Copies) and arriving is not body:
                received = _spaced(arriving)
        which = (message.sender, message.receiver, message.epoch.number, *place)
        what = (int(message.repeat), size_of(body), words or "delivered", delay, copies, received)
        self._add(MESSAGES, seconds, *which, *what)

    def round(self, seconds: float, agent: Agent) -> None:
        answer, base = agent.answer, agent.common.settings.base_mva
        assert answer is not None
        own = zip(agent.members, answer.points, answer.voltages, answer.settled, strict=True)
        for member, point, far, calm in own:
            magnitude, angle = point.states[0].voltage
            which = (member.number, agent.epoch.number, answer.round)
            state = (magnitude, math.degrees(angle), point.price_p / base, point.price_q / base)
            p, q = (base * sum(point.outputs[part::2]) for part in (0, 1))
            residuals = member.balance.residuals(point, far) + member.method.residuals()
            cost = member.balance.cost(point)
            self._add(ROUNDS, seconds, *which, *state, p, q, cost, *residuals, int(calm))

    def flush(self, at_least: int = 1) -> None:
        """Write each table that has this many rows waiting."""
        for name, lines in self._lines.items():
            if len(lines) >= at_least:
                path = self._folder / name
                with (
                    explained(f"cannot write to {path}"),
                    open(path, "ab", opener=for_owner) as file,
                ):
                    file.write("".join(lines).encode())
                lines.clear()

    def _add(self, table: str, seconds: float, *cells: object) -> None:
        self._lines[table].append(f"{seconds:.6f},{','.join(map(str, cells))}\n")


def _spaced(body: Copies) -> str:
    return " ".join(map(repr, body.values + body.extra))
