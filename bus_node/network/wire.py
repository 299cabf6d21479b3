"""The agent's messages as the frames of peer.proto, and back."""

from google.protobuf.message import DecodeError

from bus_node.agent.epoch import Epoch
from bus_node.agent.messages import Copies, Handover, Message, PeerError, Positions
from bus_node.stubs import peer_pb2
from bus_node.stubs.peer_pb2 import Frame

SERVICE = "peeropf.v1.Peer"
METHOD = "Exchange"


def encode(message: Message) -> bytes:
    frame = Frame()
    frame.life = message.life
    frame.receiver_life = message.receiver_life
    frame.epoch_number = message.epoch.number
    frame.epoch_start = message.epoch.start
    frame.awaiting = message.awaiting
    if message.repeat:
        frame.repeat = True
    if message.stall:
        frame.stall = message.stall
        frame.apart.extend(message.apart)
    if message.period is not None:
        frame.period.start, frame.period.end = message.period
    if (positions := message.positions) is not None:
        frame.positions.open.extend(positions.open)
        frame.positions.seen_open.extend(positions.seen_open)
        frame.positions.turn = positions.turn
    body = message.body
    if isinstance(body, Copies):
        copies = frame.copies
        copies.exchange = body.exchange
        copies.values.extend(body.values)
        copies.round = body.round
        copies.deadline = body.deadline
        if body.voltage is not None:
            voltage = copies.voltage
            voltage.magnitude, voltage.angle, *later = body.voltage
            if later:
                voltage.later.extend(later)
        if body.converged:
            copies.calm = body.converged.to_bytes((body.converged.bit_length() + 7) // 8, "little")
        if body.claim is not None:
            copies.claim.links, copies.claim.leader, copies.claim.reach = body.claim
        copies.checksum = body.checksum
        if body.state:
            copies.state.extend(body.state)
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
    )


def parse(data: bytes) -> Frame:
    try:
        return Frame.FromString(data)
    except DecodeError:
        raise PeerError("bytes that are not a frame") from None
