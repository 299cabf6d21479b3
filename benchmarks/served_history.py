"""A history like those of the soak, on buses that run from folders and talk over gRPC."""

import asyncio
import random
import tempfile
from collections import Counter
from contextlib import AsyncExitStack
from pathlib import Path

import msgspec
from msgspec.structs import replace

from benchmarks import measure
from benchmarks.histories import OF_DATA, Operator
from bus_node.config.checks import CONFIG, load_config
from bus_node.service.node import Node
from bus_node.service.serve import served
from bus_node.storage import status
from bus_node.storage.folder import CHECKPOINT, RESULT
from bus_node.storage.report import BusResult
from bus_node.testbed.faults import FAULTS, Loss, Orders
from bus_node.testbed.injector import FaultInjector
from launcher.prepare.folders import config_text, write_folders
from launcher.run.job import Job
from launcher.runtimes.processes import reserved_ports


class ServedLife:
    def __init__(self, operator: Operator, folders: dict[int, Path]) -> None:
        self.operator, self._folders = operator, folders
        self._stacks = {key: AsyncExitStack() for key in folders}
        self._nodes: dict[int, Node] = {}

    async def restart(self, key: int, loss: float = 0.0, keep_state: bool = True) -> None:
        await self._stacks[key].aclose()
        folder = self._folders[key]
        if not keep_state:
            (folder / CHECKPOINT).unlink(missing_ok=True)
        (folder / FAULTS).write_bytes(msgspec.json.encode(Orders(faults={0: Loss(rate=loss)})))
        self._nodes[key] = await self._stacks[key].enter_async_context(
            served(folder, FaultInjector)
        )

    async def do(self, operation: str) -> None:
        draw = self.operator.draw
        if operation in ("restart", "weather"):
            loss = 0.1 if operation == "weather" else 0.0
            await self.restart(draw.choice(list(self._folders)), loss, draw.random() < 0.6)
            return
        getattr(self.operator, operation)()
        for key, config in self.operator.configs().items():
            there = load_config(self._folders[key])
            if (wanted := replace(there, buses=config.buses)) != there:
                (self._folders[key] / CONFIG).write_text(config_text(wanted))
                self._nodes[key].reload()

    async def verdicts(self) -> list[str]:
        job = Job(self.operator.configs())
        async with asyncio.timeout(240):
            while True:
                found = {k: status.read(f / RESULT, BusResult) for k, f in self._folders.items()}
                results = {key: each for key, each in found.items() if each}
                if job.at_rest(results, job.configs):
                    return self.operator.judge(results)
                await asyncio.sleep(0.02)

    async def stop(self) -> None:
        for stack in self._stacks.values():
            await stack.aclose()


async def live(name: str, seed: int, operations: int) -> Counter[str]:
    operator, ends = Operator(name, random.Random(seed)), Counter[str]()
    configs = {
        key: replace(config, service=replace(config.service, tick_seconds=0.02, resend_ticks=1))
        for key, config in operator.configs().items()
    }
    with tempfile.TemporaryDirectory() as scratch, reserved_ports(len(configs)) as ports:
        addresses = {key: f"127.0.0.1:{port}" for key, port in zip(configs, ports, strict=True)}
        life = ServedLife(operator, write_folders(configs, Path(scratch), addresses, tls=True))
        try:
            for key in configs:
                await life.restart(key)
            for _ in range(operations):
                await life.do(operator.draw.choice(OF_DATA))
                ends.update(await life.verdicts())
        finally:
            await life.stop()
    return ends


def run() -> None:
    """One history of 50 operations on case9, over gRPC with TLS."""
    measure.header("end", "verdicts")
    for end, count in asyncio.run(live("case9", 0, 50)).most_common():
        measure.row(end, count)
