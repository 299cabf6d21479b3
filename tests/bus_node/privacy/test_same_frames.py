"""The structure behind the proof: all that a bus sends is a function of its noisy data."""

import itertools

from msgspec.structs import replace

from bus_node.devices.generator.table import Cost
from bus_node.stubs import operator_pb2 as pb
from tests.bus_node.network.wiretap import tapped
from tests.bus_node.privacy.worlds import HIDING, disguised, drawn
from tests.bus_node.service.harness import chain, on_a_loop, serving, solved_together, until, update
from tests.small_cases import with_bus

ONE = ((60.0, (0.08, 18.0, 0.0)), (70.0, (0.08, 21.0, 0.0)))
OTHER = ((58.5, (0.081, 17.2, 950.0)), (71.25, (0.079, 21.6, 300.0)))
"""A load and a cost, before and after an update."""


def pair():
    """With no ticks, two buses send each frame in answer to another."""
    configs = chain()
    quiet = replace(configs[1].service, tick_seconds=3600)
    return {
        n: replace(x, service=quiet, lines=x.lines[:1], neighbours=x.neighbours[:1])
        for n, x in configs.items()
        if n < 3
    }


def stages(world):
    config = replace(pair()[1], privacy=HIDING)
    (unit,) = config.buses[0].generators
    return [
        with_bus(config, load_mw=mw, generators=(replace(unit, cost=Cost(cost)),))
        for mw, cost in world
    ]


async def life(world, draws, lay_out, monkeypatch):
    """All that bus 1 sends, its checkpoints, and its costs."""
    lives = itertools.count()
    monkeypatch.setattr("bus_node.service.node.secrets.randbelow", lambda _: next(lives))
    folders = lay_out(pair() | {1: replace(stages(world)[0], draws=draws)})
    checkpoints, costs, epoch = [], [], -1

    async def solved():
        nonlocal epoch
        result = (await until(lambda: solved_together(folders, epoch)))[1]
        checkpoints.append((folders[1] / "checkpoint.json").read_bytes())
        costs.append(result["cost"])
        epoch = result["epoch"][0]

    async with tapped(folders) as record, serving(folders, 2):
        async with serving(folders, 1):
            await solved()
            await update(folders[1], load_mw=world[1][0], cost=pb.Cost(polynomial=world[1][1]))
            await solved()
        async with serving(folders, 1):
            await solved()
        (folders[1] / "checkpoint.json").unlink()
        async with serving(folders, 1):
            await solved()
    return [frame.SerializeToString() for frame in record[1, 2]], checkpoints, costs


@on_a_loop
async def test_other_true_data_with_the_same_noisy_data_send_the_same_frames(lay_out, monkeypatch):
    draws = tuple(drawn(stages(ONE)))
    frames, checkpoints, costs = await life(ONE, draws, lay_out, monkeypatch)
    theirs = await life(OTHER, disguised(stages(OTHER), draws), lay_out, monkeypatch)
    assert len(frames) > 60
    assert theirs[:2] == (frames, checkpoints)
    assert all(abs(a - b) > 100 for a, b in zip(theirs[2], costs, strict=True))

    other_noise, _, _ = await life(ONE, tuple(drawn(stages(ONE), seed=1)), lay_out, monkeypatch)
    assert other_noise[0] == frames[0]  # No neighbour is told.
    assert other_noise != frames
