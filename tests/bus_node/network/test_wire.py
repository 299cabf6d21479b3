"""The proto files, their stubs, and the translation of messages."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from hypothesis import given
from hypothesis import strategies as st

from bus_node.agent.messages import Copies, Handover, Message, PeerError, Positions
from bus_node.agent.records import Epoch
from bus_node.config import tables
from bus_node.maths.settings import PaperSettings, RunSettings
from bus_node.network import wire
from bus_node.stubs import operator_pb2, peer_pb2
from tests.paths import ROOT

counts = st.integers(0, 2**64 - 1)
reals = st.floats(allow_nan=False)
numbers = st.lists(reals, max_size=8).map(tuple)
copies = st.builds(
    Copies,
    counts,
    numbers,
    counts,
    st.none() | st.tuples(reals, reals),
    st.integers(0, 2**500),
    counts,
    st.none() | st.tuples(counts, st.integers(-(2**63), 2**63 - 1), counts),
)
bodies = st.none() | st.builds(Handover, numbers, st.booleans()) | copies
rows = st.lists(counts, max_size=3).map(tuple)
header = (st.none() | st.builds(Positions, rows, rows, counts), st.booleans(), st.integers(0, 99))
epochs = st.builds(Epoch, counts, counts)


@given(st.builds(Message, st.just(4), st.just(7), counts, counts, epochs, counts, bodies, *header))
def test_a_message_survives_the_wire_exactly(message):
    assert wire.decode(wire.encode(message), 4, 7) == message


@given(st.binary(max_size=60))
def test_any_bytes_are_a_message_or_a_peer_error(data):
    try:
        assert wire.decode(data, 4, 7).sender == 4
    except PeerError as error:
        assert str(error) in ("bytes that are not a frame", "a second hello")


@pytest.mark.parametrize(("stub", "name"), [(peer_pb2, "peer"), (operator_pb2, "operator")])
def test_the_stubs_are_current(stub, name, tmp_path):
    out = tmp_path / "descriptors"
    source = ROOT / "proto/peeropf/v1"
    arguments = [f"-I{source}", f"--descriptor_set_out={out}", f"{name}.proto"]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *arguments], check=True)
    (fresh,) = FileDescriptorSet.FromString(out.read_bytes()).file
    fresh.name = stub.DESCRIPTOR.name
    for message in (x for each in fresh.message_type for x in (each, *each.nested_type)):
        for field in message.field:
            field.ClearField("json_name")
    assert fresh == FileDescriptorProto.FromString(stub.DESCRIPTOR.serialized_pb)


def test_the_lower_bound_on_protobuf_is_the_generators():
    made_by = re.search(r"Python Version: (\d+\.\d+)\.0", Path(peer_pb2.__file__).read_text())[1]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert f"protobuf>={made_by}" in project["dependencies"]


@pytest.mark.parametrize(
    ("name", "table"), [("Run", RunSettings), ("Paper", PaperSettings), ("Line", tables.DcLine)]
)
def test_the_handshake_covers_every_shared_key(name, table):
    on_the_wire = set(getattr(peer_pb2, name).DESCRIPTOR.fields_by_name)
    on_the_wire |= {"open"} if name == "Line" else set()  # It travels in every frame.
    on_the_wire |= {"table", "index", "dc_row"} if name == "Line" else set()  # They are only names.
    assert on_the_wire == set(table.__struct_fields__)
