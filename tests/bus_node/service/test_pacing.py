"""Repeats and heartbeats give way when the machine is busy."""

import asyncio
import time

import pytest

from bus_node.service.pacing import LONGEST_PAUSE
from tests.bus_node.service.harness import chain, on_a_loop, posing_as, rewrite, serving


async def hog():
    while True:
        time.sleep(0.04)
        await asyncio.sleep(0)


@pytest.mark.slow
@pytest.mark.parametrize("resend_ticks", [1, 10**6], ids=["repeats", "heartbeats"])
@on_a_loop
async def test_a_bus_that_is_short_of_time_says_less_but_goes_on(lay_out, resend_ticks):
    """A slower machine only makes the frames rarer, so this asks for no speed."""
    folders = lay_out(chain())
    rewrite(folders[3], service={"tick_seconds": 0.001, "resend_ticks": resend_ticks})
    async with serving(folders, 3) as nodes, posing_as(folders, 2, 3) as stream:
        connection, sent = nodes[3].peers.connections[3, 2], []
        await stream.read()
        send = connection.send
        connection.send = lambda message: (sent.append(time.monotonic()), send(message))
        nodes[3].spawn(hog())
        while len(sent) < 8:
            await stream.read()
    assert sent[7] - sent[3] > 4 * 0.9 * LONGEST_PAUSE
