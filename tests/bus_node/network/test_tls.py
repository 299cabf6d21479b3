"""Only the holder of a neighbour's certificate gets anything, in either direction."""

import asyncio
import dataclasses
import shutil

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from bus_node.config.file import load_config
from bus_node.errors import InputError
from bus_node.network import transport, wire
from bus_node.network.credentials import Keyring
from bus_node.operator import client
from bus_node.service import health
from tests.bus_node.service import harness
from tests.bus_node.service.harness import (
    chain,
    credentials_of,
    on_a_loop,
    overheard,
    serving,
    until,
    view,
)

DENIED, UNAVAILABLE = grpc.StatusCode.PERMISSION_DENIED, grpc.StatusCode.UNAVAILABLE


def hello_from(folders, sender, receiver):
    return wire.encode_hello(wire.hello(load_config(folders[sender]), sender, receiver))


@on_a_loop
async def test_only_the_neighbours_certificate_opens_a_stream(lay_out):
    folders, foreign = lay_out(chain(), tls=True), lay_out(chain(), tls=True)
    address, hello = load_config(folders[2]).service.listen, hello_from(folders, 1, 2)
    ours = credentials_of(folders[1])
    anonymous = grpc.aio.secure_channel(
        address,
        grpc.ssl_channel_credentials(ours.authority),
        [*transport.CHANNEL_OPTIONS, ("grpc.ssl_target_name_override", "bus-2")],
    )
    outsider = dataclasses.replace(credentials_of(foreign[1]), authority=ours.authority)

    async with serving(folders, 2) as nodes:
        assert await overheard(anonymous, hello) == ([], UNAVAILABLE)
        for credentials, code in [
            (None, UNAVAILABLE),
            (outsider, UNAVAILABLE),
            (credentials_of(folders[3]), DENIED),
            (credentials_of(folders[2]), DENIED),
        ]:
            channel = transport.open_channel(address, 2, credentials)
            assert await overheard(channel, hello) == ([], code)
        assert not view(nodes[2], 1).connected

        frames, _ = await overheard(transport.open_channel(address, 2, ours), hello)
        assert wire.decode_hello(frames[0]).sender == 2


@on_a_loop
async def test_one_neighbour_cannot_pose_as_another(lay_out):
    folders = lay_out(harness.configs_of("case9"), tls=True)  # Buses 4 and 8 both dial bus 9.
    async with serving(folders, 9) as nodes:
        address = nodes[9].config.service.listen
        channel = transport.open_channel(address, 9, credentials_of(folders[4]))
        assert await overheard(channel, hello_from(folders, 8, 9)) == ([], DENIED)


@pytest.mark.parametrize("server", ["right", "another bus", "another authority"])
@on_a_loop
async def test_a_bus_speaks_only_to_the_server_that_it_meant_to_dial(server, lay_out):
    folders, foreign = lay_out(chain(), tls=True), lay_out(chain(), tls=True)
    source = {"right": folders[2], "another bus": folders[3], "another authority": foreign[2]}
    credentials = dataclasses.replace(
        credentials_of(source[server]), authority=credentials_of(folders[1]).authority
    )
    heard = []

    async def listen(_frames, context):
        heard.append(await context.read())

    methods = {wire.METHOD: grpc.stream_stream_rpc_method_handler(listen)}
    mock = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler(wire.SERVICE, methods)])
    transport.listen(mock, load_config(folders[2]).service.listen, Keyring(credentials))
    await mock.start()
    try:
        async with serving(folders, 1) as nodes:
            problem = await until(lambda: view(nodes[1], 2).problem)
    finally:
        await mock.stop(None)
    assert bool(heard) == (server == "right")
    assert ("certificates" in problem) == (server != "right")


@on_a_loop
async def test_peers_can_check_health_but_cannot_reach_the_operators_interface(lay_out):
    folders = lay_out(chain(), tls=True)
    assert not await asyncio.to_thread(health.is_serving, folders[2])
    async with serving(folders, 2) as nodes:
        assert await asyncio.to_thread(health.is_serving, folders[2])
        assert (folders[2] / "operator.sock").stat().st_mode & 0o777 == 0o600
        address = nodes[2].config.service.listen
        async with transport.open_channel(address, 2, credentials_of(folders[1])) as channel:
            reply = await health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
            assert reply.status == reply.SERVING
            for method in ("Status", "Update", "Reload", "Shutdown"):
                call = channel.unary_unary(f"/{client.SERVICE}/{method}")(b"")
                assert await call.code() == grpc.StatusCode.UNIMPLEMENTED


def test_a_bad_certificate_file_is_named(lay_out):
    folders = lay_out(chain(), tls=True)
    (folders[1] / "bus.key").unlink()
    with pytest.raises(InputError, match=r"tls, key: .*No such file.*peeropf-bus init"):
        credentials_of(folders[1])
    shutil.copy(folders[2] / "bus.key", folders[1])
    with pytest.raises(InputError, match=r"bus.key is not the unencrypted PEM key of"):
        credentials_of(folders[1])
    (folders[3] / "authority.pem").unlink()
    with pytest.raises(InputError, match=r"tls, authority: .*No such file.*insecure = true"):
        credentials_of(folders[3])
    (folders[3] / "authority.pem").write_text("nonsense")
    with pytest.raises(InputError, match=r"tls, authority: .* is no PEM certificate"):
        credentials_of(folders[3])
