"""Neighbours whose configs differ exchange nothing, and both say why."""

import grpc
import pytest
from msgspec.structs import replace

from bus_node.config.file import load_config
from bus_node.maths.settings import PaperSettings
from bus_node.network import transport, wire
from tests.bus_node.service.harness import (
    chain,
    on_a_loop,
    overheard,
    rewrite,
    serving,
    until,
    view,
)

LINE = chain()[1].lines[0]


@pytest.mark.parametrize(
    ("method", "change", "named"),
    [
        ("lines", {"run": {"id": "other"}}, "run.id is"),
        ("paper", {"run": {"method": "lines"}}, "run.method is"),
        ("lines", {"run": {"rounds": 5}}, "run.rounds is"),
        ("lines", {"lines": (replace(LINE, x_pu=0.1000001),)}, "the line with row 1: x_pu is"),
        ("lines", {"lines": (replace(LINE, from_bus=2, to_bus=1),)}, "row 1: from_bus is"),
        ("lines", {"lines": (LINE, replace(LINE, row=9))}, "the shared lines' rows is"),
        ("paper", {"run": {"paper": PaperSettings(rho=5.0)}}, "run.paper.rho is"),
        ("paper", {"bus": {"v_max_pu": 1.06}}, "bus 1's v_max_pu is"),
    ],
)
@on_a_loop
async def test_a_difference_is_named_at_both_ends(method, change, named, lay_out, caplog):
    folders = lay_out(chain(method=method))
    rewrite(folders[1], **change)
    async with serving(folders, 2, 1) as nodes:
        for bus, other in ((1, 2), (2, 1)):
            await until(lambda: named in (view(nodes[bus], other).problem or ""))  # noqa: B023
            assert view(nodes[bus], other).silent
            assert not view(nodes[bus], other).connected
            said = [r for r in caplog.records if r.name == f"bus.{bus}" and named in r.getMessage()]
            assert len(said) == 1


@pytest.mark.parametrize(("ahead", "older"), [(1, 2), (-1, 1)])
@on_a_loop
async def test_another_version_is_refused_and_the_older_bus_is_named(ahead, older, lay_out):
    folders = lay_out(chain())
    theirs = wire.hello(load_config(folders[1]), 1, 2)
    theirs.protocol_version += ahead
    async with serving(folders, 2) as nodes:
        channel = transport.open_channel(nodes[2].config.service.listen, 2, None)
        (frame,), code = await overheard(channel, wire.encode_hello(theirs))
        assert code == grpc.StatusCode.OK
        assert not view(nodes[2], 1).connected
        assert f"upgrade peeropf at bus {older}" in view(nodes[2], 1).problem
    assert f"upgrade peeropf at bus {older}" in wire.difference(theirs, wire.decode_hello(frame))


@on_a_loop
async def test_a_wrong_address_is_named_by_the_bus_that_it_reaches(lay_out):
    folders = lay_out(chain())
    (neighbour,) = load_config(folders[1]).neighbours
    wrong = replace(neighbour, address=load_config(folders[3]).service.listen)
    rewrite(folders[1], neighbours=(wrong,))
    async with serving(folders, 3, 1) as nodes:
        problem = await until(lambda: view(nodes[1], 2).problem)
        assert "turned away by bus 3: it is not bus 2" in problem


@pytest.mark.parametrize("first", [b"", b"\xff\xff\xff", b"\x28\x01"])
@on_a_loop
async def test_a_stream_that_opens_with_no_hello_gets_nothing(first, lay_out):
    async with serving(lay_out(chain()), 2) as nodes:
        channel = transport.open_channel(nodes[2].config.service.listen, 2, None)
        assert await overheard(channel, first) == ([], grpc.StatusCode.INVALID_ARGUMENT)


@on_a_loop
async def test_a_name_that_does_not_resolve_is_not_blamed_on_certificates(lay_out):
    """No name server is asked about a label that is too long to be put in a question."""
    folders = lay_out(chain(), tls=True)
    (neighbour,) = load_config(folders[1]).neighbours
    rewrite(folders[1], neighbours=(replace(neighbour, address=f"{'x' * 70}.invalid:7000"),))
    async with serving(folders, 1) as nodes:
        problem = await until(lambda: view(nodes[1], 2).problem)
    assert "does not resolve" in problem
    assert "certificate" not in problem
