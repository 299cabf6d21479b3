"""Writes the root's two Compose files. Run `python -m examples.demo_project` there."""

from pathlib import Path
from typing import NamedTuple

from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.containers import compose
from launcher.containers.image import IMAGE_USER, MOUNT, REPOSITORY, default_base
from launcher.deploy.demo import PAGE_PORT, READY, VOLUMES
from launcher.prepare.split import split
from launcher.run.options import Options

COMMENT = """\
A demo: `docker compose {flags}up --build` solves {case} with one container per bus,
{does}. For another case, see `peeropf deploy --help`.

If the base image cannot be pulled, run .ci/base-image first, or name one that you have in
PEEROPF_BASE_IMAGE.

Written by `python -m examples.demo_project`; edit that, not this."""


class Demo(NamedTuple):
    file: str = compose.FILE
    case: Path = Path("examples/valley6.m")
    profiles: tuple[Path, ...] = ()
    target: str = "demo"
    """The stage of the Dockerfile."""
    module: str = "launcher.deploy.demo"
    does: str = "prints the verified result and exits"


PLAIN = Demo()
LIVE = Demo(
    file="docker-compose.live.yml",
    case=Path("examples/coast16.m"),
    profiles=(Path("examples/sunny.csv"),),
    target="live",
    module="launcher.watch.demo",
    does="and prints the address of a live page that plays its day",
)


def demo_text(root: Path, demo: Demo = PLAIN) -> str:
    """A deployed project, with volumes that a launcher fills in place of ready folders."""
    configs = split(interpret(load_case(root / demo.case)), Options())
    names = [config.name for config in configs.values()]
    document = compose.project(
        configs,
        {"daqp": f"{REPOSITORY}:demo"},
        compose.recipe(".", "bus", default_base()),
        user=None,
        restart="on-failure",
        entrypoint=["python", "-m", "bus_node.testbed", MOUNT, "--quiet"],
        depends_on={"launcher": {"condition": "service_healthy"}},
    )
    for name in names:
        document["services"][name]["volumes"] = [f"{name}:{MOUNT}"]
    # In any other order, `docker-compose` 1 looks for the buses' image before it has built it.
    document["services"] = {"launcher": _launcher(names, demo), **document["services"]}
    # In memory, so each start is a new one and no key reaches a disk.
    in_memory = {"type": "tmpfs", "device": "tmpfs", "o": f"uid={IMAGE_USER},mode=0700"}
    document["volumes"] = {name: {"driver_opts": in_memory} for name in names}
    if demo is LIVE:
        # An internal network cannot publish a port. The buses are not on this one.
        document["networks"]["page"] = {}
        del document["services"]["launcher"]["network_mode"]
        published = f"127.0.0.1:{PAGE_PORT}:{PAGE_PORT}"
        document["services"]["launcher"] |= {"networks": ["page"], "ports": [published]}
    flags = "" if demo is PLAIN else f"-f {demo.file} "
    comment = COMMENT.format(flags=flags, case=demo.case.as_posix(), does=demo.does)
    return compose.yaml_text(comment, [document])


def _launcher(names: list[str], demo: Demo) -> compose.Document:
    files = (demo.case, *demo.profiles)
    return {
        "image": f"peeropf-launcher:{demo.target}",
        "build": compose.recipe(".", demo.target, default_base()),
        "pull_policy": "build",
        "entrypoint": ["python", "-m", demo.module, *(f"/{file.name}" for file in files)],
        **compose.CONFINED,
        "network_mode": "none",
        "tmpfs": [READY.parent.as_posix()],
        "volumes": [
            *(f"./{file.as_posix()}:/{file.name}:ro,z" for file in files),
            *(f"{name}:{(VOLUMES / name).as_posix()}" for name in names),
        ],
        "healthcheck": {
            "test": ["CMD", "test", "-e", READY.as_posix()],
            "interval": "1s",
            "start_period": "120s",
        },
    }


if __name__ == "__main__":
    for each in (PLAIN, LIVE):
        Path(each.file).write_text(demo_text(Path(), each), encoding="utf-8")
