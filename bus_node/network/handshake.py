"""What two neighbours must see alike before they exchange anything."""

from collections.abc import Iterator

from google.protobuf.message import Message as Fields
from msgspec.structs import asdict

from bus_node.agent.messages import PeerError
from bus_node.config.tables import ServiceConfig
from bus_node.maths.registry import declared
from bus_node.maths.settings import Table
from bus_node.network import wire
from bus_node.stubs.peer_pb2 import Band, Frame, Hello, Line, Run

PROTOCOL_VERSION = 3
"""It rises with any change of the frames, or of the rules that both ends of a line apply."""
OWN_KEYS = {"open", "table", "index"}
"""Those of a line that its other end is not told. A switch may move at any time."""


def hello(config: ServiceConfig, bus: int, neighbour: int) -> Hello:
    """From one of the config's buses."""
    shared = [line for line in config.lines if {line.from_bus, line.to_bus} == {bus, neighbour}]
    method, keys = declared(config.run.method), asdict(config.run)
    flat = {key: value for key, value in keys.items() if not isinstance(value, Table)}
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


def encode(greeting: Hello) -> bytes:
    return Frame(hello=greeting).SerializeToString()


def decode(data: object) -> Hello:
    """From what the first read of a stream gave. Raises PeerError."""
    if isinstance(data, bytes) and (frame := wire.parse(data)).HasField("hello"):
        return frame.hello
    raise PeerError("a stream that does not open with a hello")


def difference(ours: Hello, theirs: Hello) -> str | None:
    """In words that name the keys of bus.toml."""
    found = list(_differences(ours, theirs))
    more = f"; and {len(found) - 3} more" if len(found) > 3 else ""
    return "; ".join(found[:3]) + more if found else None


def _differences(ours: Hello, theirs: Hello) -> Iterator[str]:
    if ours.protocol_version != theirs.protocol_version:
        older = ours.sender if ours.protocol_version < theirs.protocol_version else ours.receiver
        versions = _contrast(
            "the protocol's version", ours.protocol_version, theirs.protocol_version
        )
        yield f"{versions}, so upgrade peeropf at bus {older}"
        return
    if (theirs.sender, theirs.receiver) != (ours.receiver, ours.sender):
        yield f"it says that it is bus {theirs.sender}, speaking to bus {theirs.receiver}"
        return
    if ours.run.HasField("horizon") != theirs.run.HasField("horizon"):
        plans = (f"of {x.run.horizon.periods} periods" for x in (ours, theirs))
        here, there = (plan.replace("of 0 periods", "absent") for plan in plans)
        yield f"run.horizon is {here} here and {there} there"
    yield from _fields("run.", ours.run, theirs.run)
    rows = [line.row for line in ours.lines], [line.row for line in theirs.lines]
    if rows[0] != rows[1]:
        yield _contrast("the list of the shared lines' rows", *rows)
    else:
        for our_line, their_line in zip(ours.lines, theirs.lines, strict=True):
            yield from _fields(f"the line with row {our_line.row}: ", our_line, their_line)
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
