"""Frames with arbitrary values in every field, sent to a bus in the middle of a live network."""

import dataclasses
import math
import random
from collections import Counter, deque
from functools import cache
from typing import Any

import peeropf
from benchmarks import measure
from bus_node.agent.link import Link
from bus_node.agent.messages import PeerError
from bus_node.config.tables import ServiceConfig
from bus_node.folder import checkpoint
from bus_node.network import wire
from bus_node.stubs.peer_pb2 import Frame
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from tests.harness.network import Network

KINDS = (
    {},
    {"mode": "async"},
    {"areas": 2},
    {},
    {"areas": 2, "mode": "async"},
    {"method": "paper"},
)
CASES = ("case9", "case6ww")
FRAMES_EACH = 50

_WHOLE = (0, 1, 2, 999, 1000, 20_000, 2**20, 2**32 - 1, 2**32, 2**40, 2**53, 2**63, 2**64 - 1)
_REAL = (0.0, 5e-324, 1e-300, 1e-9, 1.0, 9.99, 99.0, 9_999.0, 1e5, 9e14, 1e29, 1e300)


class Forger:
    """Starts from what the neighbour could say now, since pure noise is all refused alike."""

    def __init__(self, network: Network, bus: int, neighbour: int, draw: random.Random) -> None:
        self._network, self._bus, self._neighbour, self._draw = network, bus, neighbour, draw

    def frame(self) -> bytes:
        frame = self._likely()
        for _ in range(self._draw.choice([0, 1, 1, 1, 2, 2, 3, 20])):
            self._spoil(frame)
        return frame.SerializeToString()

    def _likely(self) -> Frame:
        draw, area = self._draw, self._network.areas[self._network.owners[self._bus]]
        link, agent = area.links[self._bus, self._neighbour], area.agent_of[self._bus]
        run = self._network.configs[self._network.owners[self._bus]].run
        rows = [
            k for k, c in area.buses[self._bus].circuits.items() if c.neighbour == self._neighbour
        ]
        ours = link.message(agent.epoch, None, False)
        frame = Frame(
            life=ours.receiver_life or 77,
            receiver_life=ours.life,
            epoch_number=agent.epoch.number,
            epoch_start=agent.epoch.start,
        )
        if draw.random() < 0.15 or link.switches.positions:
            frame.positions.open.extend(row for row in rows if draw.random() < 0.3)
            frame.positions.seen_open.extend(link.switches.here)
            frame.positions.turn = draw.choice([0, 1, 2, 2**40])
        if not area.carries(link):
            return frame
        state = list(link.edge.export())
        state[0] += draw.choice([0, 0, 1, 1000])
        if link.awaiting == 0 or draw.random() < 0.15:
            frame.epoch_number += link.awaiting > 0
            frame.handover.state.extend(state)
        elif draw.random() < 0.9:
            self._copies(frame, link, state, run)
        return frame

    def _copies(self, frame: Frame, link: Link, state: list[float], run: Any) -> None:
        copies, per_round = frame.copies, 2 if run.method == "paper" else 1
        frame.awaiting, copies.exchange = link.sent, link.awaiting
        copies.round = frame.epoch_start + math.ceil(link.awaiting / per_round)
        if run.mode == "async":
            copies.round = link.told + self._draw.choice([0, 0, 1])
        copies.deadline = self._draw.choice([run.max_rounds] * 7 + [copies.round + 9])
        copies.values.extend((1.0, 0.0) * (link.edge.copies_size() // 2))
        if link.awaiting % per_round == 0:
            copies.voltage.magnitude = 1.0
            copies.voltage.later.extend((1.0, 0.0) * (link.edge.voltage_size() // 2 - 1))
        copies.checksum = link.checksum + self._draw.choice([0, 1])
        copies.state.extend(state if self._draw.random() < 0.6 else ())

    def _spoil(self, part: Any) -> None:
        """Any field of the schema, so that a new one is tried without a word here."""
        draw = self._draw
        present = [f for f, _ in part.ListFields() if f.is_repeated or f.message_type]
        field = draw.choice(present if present and draw.random() < 0.6 else part.DESCRIPTOR.fields)
        value = getattr(part, field.name)
        if field.message_type is not None:
            value.SetInParent()
            if field.name != "hello":
                self._spoil(value)
        elif not field.is_repeated:
            setattr(part, field.name, self._any(field, value))
        elif value and draw.random() < 0.85:
            for place in draw.sample(range(len(value)), min(len(value), draw.choice([1, 2, 6]))):
                value[place] = self._any(field, value[place])
        else:
            value[:] = [value[0] if value else self._any(field, 0)] * draw.choice(
                [0, 1, 2, 47, 999]
            )

    def _any(self, field: Any, usual: Any) -> Any:
        draw = self._draw
        if field.type == field.TYPE_DOUBLE:
            sizes = (
                draw.choice(_REAL),
                10 ** draw.uniform(-6, 6),
                usual * 10 ** draw.uniform(-2, 2),
            )
            size = draw.choice([*sizes * 4, math.nan, math.inf])
            return draw.choice([size, size, -size])
        if field.type == field.TYPE_BOOL:
            return not usual
        if field.type == field.TYPE_BYTES:
            return draw.choice([b"\xff" * draw.randrange(5), draw.randbytes(draw.choice([1, 999]))])
        near = max(0, usual + draw.randint(-3, 3))
        number = draw.choice([draw.choice(_WHOLE), near, draw.randrange(3000)])
        if field.type == field.TYPE_INT64:
            return (number + 2**63) % 2**64 - 2**63
        return number % 2 ** (32 if field.type == field.TYPE_UINT32 else 64)


def memory(root: object) -> list[object]:
    """Every value that can be reached from an object of ours, compiled or not."""
    found: list[object] = []
    seen, waiting = {}, deque([root])
    while waiting:
        value = waiting.popleft()
        kind = type(value)
        if kind in (int, bool, str) or value is None:
            found.append(value)
        elif id(value) in seen:
            continue
        elif kind is dict:
            waiting += (*value.keys(), *value.values())
        elif kind in (list, tuple, set, frozenset):
            found.append(len(value))
            waiting += value
        elif hasattr(value, "tobytes"):
            found.append(value.tobytes())
        elif kind is float or hasattr(kind, "__struct_fields__"):
            found.append(repr(value))
        elif kind.__module__.startswith("bus_node"):
            seen[id(value)] = value
            names = getattr(kind, "__mypyc_attrs__", None) or getattr(value, "__dict__", ())
            waiting += (getattr(value, name, None) for name in names)
    return found


@cache
def _network(kind: int, which: int) -> tuple[dict[int, ServiceConfig], float]:
    """The configs, with a parallel circuit to switch, and their cost when nobody lies."""
    options = Options(max_rounds=3000, **KINDS[kind])
    case = peeropf.load_case("paper3" if options.method == "paper" else CASES[which])
    if options.method != "paper":
        case = dataclasses.replace(case, branch=case.branch[[*range(len(case.branch)), 1]])
    configs = split(grid_for(case, options), options)
    return configs, Network(configs).run().cost()


def one(seed: int, frames: int = FRAMES_EACH) -> Counter[str]:
    """A bus that dies or a network that hangs raises. Any other failure is counted as WRONG."""
    draw, ends = random.Random(seed), Counter[str]()
    configs, cost = _network(seed % len(KINDS), seed % len(CASES))
    network = Network(configs, seed, loss=draw.choice([0, 0, 0.1]))
    moment = draw.choice([0, 1, 5, draw.randrange(200), 10**6])
    network.run(lambda: network.ended() or any(a.round >= moment for a in network.agents.values()))

    key = draw.choice(sorted(configs))
    bus, neighbour = draw.choice(configs[key].ties)
    driver, forger = network.drivers[key], Forger(network, bus, neighbour, draw)
    posing = draw.random() < 0.5
    network.lied_to, network.cut = True, {(bus, neighbour), (neighbour, bus)} if posing else set()
    for _ in range(frames):
        frame, before = forger.frame(), memory(driver)
        try:
            network.carry_out(
                network.owners[bus], driver.receive(wire.decode(frame, neighbour, bus))
            )
            ends["frames taken"] += 1
        except PeerError:
            ends["frames refused" if memory(driver) == before else "WRONG: a trace"] += 1
        for _ in range(draw.choice([0, 3, 30, 300])):
            network.step()
    saved = checkpoint.decode(checkpoint.encode(driver.checkpoint()), configs[key])
    network.cut = set()
    if posing:
        network.reconnect(bus, neighbour)

    def solved() -> bool:
        statuses = {result.status for result in network.run().results().values()}
        return statuses == {"solved"} and math.isclose(network.cost(), cost, rel_tol=2e-4)

    if draw.random() < 0.7:
        if solved():
            return ends + Counter(["solved, with no restart"])
    elif draw.random() < 0.5:
        try:
            network.boot(key, saved)
        except ValueError:  # A served bus sets such a checkpoint aside.
            network.boot(key)
    far = network.owners[neighbour]
    network.boot(far, network.drivers[far].checkpoint() if draw.random() < 0.5 else None)
    how = "after the neighbour's restart"
    return ends + Counter([f"solved, {how}" if solved() else f"WRONG: not solved {how}"])


def run() -> None:
    """2,000 networks each get 50 frames from one neighbour, which is then honest again."""
    measure.tally(one, range(2000))
