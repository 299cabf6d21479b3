"""What an eavesdropper on every line of a real gRPC run sees. docs/privacy.md rests on this."""

import cmath

import pytest
from google.protobuf.unknown_fields import UnknownFieldSet

from bus_node.stubs.peer_pb2 import Line, Paper, Run
from tests.bus_node.network.wiretap import recorded_run
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, on_a_loop

BOOKKEEPING = {"life", "receiver_life", "epoch_number", "epoch_start", "awaiting"} | {
    f"copies.{name}" for name in ("exchange", "round", "calm", "deadline")
}
VOLTAGES = {"copies.values", "copies.voltage.magnitude", "copies.voltage.angle"}
SHARED = (
    {"handover.state", "hello.protocol_version", "hello.sender", "hello.receiver"}
    | {f"hello.run.{name}" for name in Run.DESCRIPTOR.fields_by_name}
    | {f"hello.lines.{name}" for name in Line.DESCRIPTOR.fields_by_name}
)
FOR_THE_PAPER = {f"hello.run.paper.{name}" for name in Paper.DESCRIPTOR.fields_by_name} | {
    f"hello.{end}_band.v_{side}_pu" for end in ("sender", "receiver") for side in ("min", "max")
}


def fields_in(message, prefix=""):
    assert len(UnknownFieldSet(message)) == 0
    for field, value in message.ListFields():
        if field.message_type is None:
            yield prefix + field.name
        else:
            for item in [value] if hasattr(value, "ListFields") else value:
                yield from fields_in(item, f"{prefix}{field.name}.")


@pytest.mark.parametrize(("method", "exchanges"), [("lines", 1), ("paper", 2)])
@on_a_loop
async def test_peers_see_only_voltage_copies_and_bookkeeping(method, exchanges, lay_out):
    configs = harness.configs_of("case9", method=method, rounds=40)
    record, results = await recorded_run(lay_out(configs))

    assert record.keys() == {(b, n.bus) for b, c in configs.items() for n in c.neighbours}
    allowed = BOOKKEEPING | VOLTAGES | SHARED | (FOR_THE_PAPER if method == "paper" else set())
    for pair, frames in record.items():
        assert {name for frame in frames for name in fields_in(frame)} <= allowed
        (hello,) = (frame.hello for frame in frames if frame.HasField("hello"))
        assert {frozenset((line.from_bus, line.to_bus)) for line in hello.lines} == {
            frozenset(pair)
        }
        copies = [frame.copies for frame in frames if frame.HasField("copies")]
        assert {each.exchange for each in copies} == set(range(1, 40 * exchanges + 1))
        for each in copies:
            assert len(each.values) == 4 // exchanges
            assert all(0.7 < magnitude < 1.3 for magnitude in each.values[::2])
            assert all(abs(angle) < 1 for angle in each.values[1::2])
        assert copies[-1].voltage.magnitude == results[pair[0]]["bus"]["vm_pu"]
        # A handover says nothing that the other end did not know.
        ours, theirs = (
            {tuple(frame.handover.state) for frame in record[way] if frame.HasField("handover")}
            for way in (pair, pair[::-1])
        )
        assert ours == theirs
    recorded = sum(frame.HasField("copies") for frames in record.values() for frame in frames)
    assert recorded == sum(result["messages"] for result in results.values())


@on_a_loop
async def test_the_only_neighbour_of_a_leaf_can_work_out_its_load(lay_out):
    record, _ = await recorded_run(lay_out(chain()))

    hello = record[3, 2][0].hello
    (line,) = hello.lines
    leaf, neighbour = (
        [frame.copies.voltage for frame in record[way] if frame.HasField("copies")][-1]
        for way in ((3, 2), (2, 3))
    )
    here, there = (cmath.rect(each.magnitude, each.angle) for each in (leaf, neighbour))
    arriving = here * ((there - here) / complex(line.r_pu, line.x_pu)).conjugate()
    assert arriving * hello.run.base_mva == pytest.approx(harness.LEAF_LOAD, abs=0.05)
