"""The frames of peer.proto: the hello that opens a stream, and then the agent's messages."""

from collections.abc import Iterator

from google.protobuf.message import DecodeError
from google.protobuf.message import Message as Fields
from msgspec.structs import asdict

from bus_node.agent.messages import Copies, Handover, Message, PeerError, Positions
from bus_node.agent.records import Epoch
from bus_node.config.tables import ServiceConfig
from bus_node.maths.registry import method_traits, options_in_force
from bus_node.maths.settings import Table
from bus_node.stubs import peer_pb2
from bus_node.stubs.peer_pb2 import Band, Frame, Hello, Line, Run

SERVICE = "peeropf.v1.Peer"
METHOD = "Exchange"
PROTOCOL_VERSION = 5
"""The version rises with any change of the frames, or of the rules that both ends apply."""
OWN_KEYS = {"open", "table", "index", "dc_row"}
"""The other end of a line is not told these of its keys. A switch may move at any time."""


def encode(message: Message) -> bytes:
    frame = Frame(
        life=message.life,
        receiver_life=message.receiver_life,
        epoch_number=message.epoch.number,
        epoch_start=message.epoch.start,
        awaiting=message.awaiting,
        repeat=message.repeat,
        stall=message.stall,
        apart=message.apart,
    )
    if message.period is not None:
        frame.period.start, frame.period.end = message.period
    if (told := message.positions) is not None:
        positions = peer_pb2.Positions(open=told.open, seen_open=told.seen_open, turn=told.turn)
        frame.positions.CopyFrom(positions)
    if isinstance(body := message.body, Copies):
        copies = frame.copies
        copies.exchange, copies.round, copies.deadline = body.exchange, body.round, body.deadline
        copies.values.extend(body.values)
        copies.calm = body.converged.to_bytes((body.converged.bit_length() + 7) // 8, "little")
        copies.checksum = body.checksum
        copies.state.extend(body.state)
        copies.extra.extend(body.extra)
        if body.voltage is not None:
            copies.voltage.magnitude, copies.voltage.angle, *later = body.voltage
            copies.voltage.later.extend(later)
        if body.claim is not None:
            copies.claim.links, copies.claim.leader, copies.claim.reach = body.claim
    elif body is not None:
        frame.handover.state.extend(body.state)
        frame.handover.from_area = body.from_area
    return frame.SerializeToString()


def decode(data: bytes, sender: int, receiver: int) -> Message:
    """A frame names neither end: the stream that it came on does. Raises PeerError."""
    frame = parse(data)
    kind = frame.WhichOneof("body")
    body: Handover | Copies | None = None
    if kind == "copies":
        body = _copies(frame.copies)
    elif kind == "handover":
        body = Handover(tuple(frame.handover.state), frame.handover.from_area)
    elif kind is not None:
        raise PeerError("a second hello")
    positions = None
    if frame.HasField("positions"):
        told = frame.positions
        positions = Positions(tuple(told.open), tuple(told.seen_open), told.turn)
    return Message(
        sender=sender,
        receiver=receiver,
        life=frame.life,
        receiver_life=frame.receiver_life,
        epoch=Epoch(frame.epoch_number, frame.epoch_start),
        awaiting=frame.awaiting,
        body=body,
        positions=positions,
        repeat=frame.repeat,
        stall=frame.stall,
        apart=tuple(frame.apart[:2]) if frame.stall else (),
        period=(frame.period.start, frame.period.end) if frame.HasField("period") else None,
    )


def _copies(copies: peer_pb2.Copies) -> Copies:
    own, best, has = copies.voltage, copies.claim, copies.HasField
    return Copies(
        exchange=copies.exchange,
        values=tuple(copies.values[:]),
        round=copies.round,
        voltage=(own.magnitude, own.angle, *own.later[:]) if has("voltage") else None,
        converged=int.from_bytes(copies.calm, "little"),
        deadline=copies.deadline,
        claim=(best.links, best.leader, best.reach) if has("claim") else None,
        checksum=copies.checksum,
        state=tuple(copies.state[:]),
        extra=tuple(copies.extra[:]),
    )


def parse(data: bytes) -> Frame:
    try:
        return Frame.FromString(data)
    except DecodeError:
        raise PeerError("bytes that are not a frame") from None


def hello(config: ServiceConfig, bus: int, neighbour: int) -> Hello:
    """Say what one of the config's buses and its neighbour must see alike."""
    shared = [line for line in config.lines if {line.from_bus, line.to_bus} == {bus, neighbour}]
    method, keys = method_traits(config.run.method), asdict(config.run)
    flat = {key: value for key, value in keys.items() if not isinstance(value, Table)}
    options = options_in_force(config.run.method, config.run.method_options)
    flat["method_options"] = [f"{key}={options[key]}" for key in sorted(options)]
    if method.own_table is not None:
        flat[method.own_table] = asdict(keys[method.own_table])
    if (horizon := config.run.horizon) is not None:
        hours = horizon.lengths[: 1 if len(set(horizon.lengths)) == 1 else None]
        pace = config.service.period_seconds if horizon.rolling else None
        flat["horizon"] = asdict(horizon) | {"hours": hours, "period_seconds": pace}
    lines = (asdict(line) for line in sorted(shared, key=lambda line: line.row))
    greeting = Hello(
        protocol_version=PROTOCOL_VERSION,
        sender=bus,
        receiver=neighbour,
        run=Run(**flat),
        lines=[Line(**{key: line[key] for key in line.keys() - OWN_KEYS}) for line in lines],
    )
    if method.needs_neighbour_bands:
        own = next(each for each in config.buses if each.number == bus)
        far = next(each for each in config.neighbours if each.bus == neighbour)
        greeting.sender_band.CopyFrom(Band(v_min_pu=own.v_min_pu, v_max_pu=own.v_max_pu))
        greeting.receiver_band.CopyFrom(Band(v_min_pu=far.v_min_pu, v_max_pu=far.v_max_pu))
    return greeting


def encode_hello(greeting: Hello) -> bytes:
    return Frame(hello=greeting).SerializeToString()


def decode_hello(data: object) -> Hello:
    """Decode what the first read of a stream gave. Raises PeerError."""
    if isinstance(data, bytes) and (frame := parse(data)).HasField("hello"):
        return frame.hello
    raise PeerError("a stream that does not open with a hello")


def difference(ours: Hello, theirs: Hello) -> str | None:
    """Say how two hellos differ, if they do, in words that name the keys of bus.toml."""
    found = list(_differences(ours, theirs))
    more = f"; and {len(found) - 3} more" if len(found) > 3 else ""
    return "; ".join(found[:3]) + more if found else None


def _differences(ours: Hello, theirs: Hello) -> Iterator[str]:
    here, there = ours.protocol_version, theirs.protocol_version
    if here != there:
        advice = f", so upgrade peeropf at bus {ours.sender if here < there else ours.receiver}"
        yield _contrast("the protocol's version", here, there) + advice
        return
    if (theirs.sender, theirs.receiver) != (ours.receiver, ours.sender):
        yield f"it says that it is bus {theirs.sender}, speaking to bus {theirs.receiver}"
        return
    if ours.run.HasField("horizon") != theirs.run.HasField("horizon"):
        plans = (f"of {x.run.horizon.periods} periods" for x in (ours, theirs))
        yield "run.horizon is {} here and {} there".format(*plans).replace("of 0 periods", "absent")
    yield from _fields("run.", ours.run, theirs.run)
    rows = [line.row for line in ours.lines], [line.row for line in theirs.lines]
    if rows[0] != rows[1]:
        yield _contrast("the list of the shared lines' rows", *rows)
    else:
        for our_line, their_line in zip(ours.lines, theirs.lines, strict=True):
            name = f"the line with row {our_line.row}"
            kinds = ["line" if x.r_pu or x.x_pu else "dc_line" for x in (our_line, their_line)]
            if kinds[0] != kinds[1]:
                yield f"{name} is a [[{kinds[0]}]] here and a [[{kinds[1]}]] there"
            else:
                yield from _fields(f"{name}: ", our_line, their_line)
    if ours.run.method == theirs.run.method:
        yield from _fields(f"bus {ours.sender}'s ", ours.sender_band, theirs.receiver_band)
        yield from _fields(f"bus {ours.receiver}'s ", ours.receiver_band, theirs.sender_band)


def _fields(prefix: str, ours: Fields, theirs: Fields) -> Iterator[str]:
    for field in ours.DESCRIPTOR.fields:
        here, there = getattr(ours, field.name), getattr(theirs, field.name)
        if field.message_type is not None:
            if ours.HasField(field.name) and theirs.HasField(field.name):
                yield from _fields(f"{prefix}{field.name}.", here, there)
        elif here != there:
            name = (prefix + field.name).replace("run.horizon.period_s", "service.period_s")
            yield _contrast(name, here, there)


def _contrast(what: str, here: object, there: object) -> str:
    return f"{what} is {here!r:.80} here and {there!r:.80} there"
