"""The agent's messages as the frames of peer.proto, and back."""

from google.protobuf.message import DecodeError

from bus_node.agent.messages import Copies, Epoch, Handover, Message, PeerError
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
    body = message.body
    if isinstance(body, Copies):
        copies = frame.copies
        copies.exchange = body.exchange
        copies.values.extend(body.values)
        copies.round = body.round
        copies.deadline = body.deadline
        if body.voltage is not None:
            voltage = copies.voltage
            voltage.magnitude, voltage.angle = body.voltage
        if body.converged:
            copies.calm = body.converged.to_bytes((body.converged.bit_length() + 7) // 8, "little")
    elif body is not None:
        frame.handover.state.extend(body.state)
    return frame.SerializeToString()


def decode(data: bytes, sender: int, receiver: int) -> Message:
    """A frame names neither end: the stream that it came on does. Raises PeerError."""
    frame = parse(data)
    kind = frame.WhichOneof("body")
    body: Handover | Copies | None = None
    if kind == "copies":
        copies, voltage = frame.copies, None
        if copies.HasField("voltage"):
            own = copies.voltage
            voltage = (own.magnitude, own.angle)
        converged = int.from_bytes(copies.calm, "little")
        values = tuple(copies.values[:])
        body = Copies(copies.exchange, values, copies.round, voltage, converged, copies.deadline)
    elif kind == "handover":
        body = Handover(tuple(frame.handover.state))
    elif kind is not None:
        raise PeerError("a second hello")
    epoch = Epoch(frame.epoch_number, frame.epoch_start)
    return Message(sender, receiver, frame.life, frame.receiver_life, epoch, frame.awaiting, body)


def parse(data: bytes) -> Frame:
    try:
        return Frame.FromString(data)
    except DecodeError:
        raise PeerError("bytes that are not a frame") from None
