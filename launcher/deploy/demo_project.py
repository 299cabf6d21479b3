"""Writes the root's docker-compose.yml. Run `python -m launcher.deploy.demo_project` there."""

from pathlib import Path

from launcher.cases.interpret import interpret
from launcher.cases.load import load_case
from launcher.containers import compose
from launcher.containers.container import IMAGE_USER, MOUNT
from launcher.containers.image import REPOSITORY, default_base
from launcher.containers.yaml_text import yaml_text
from launcher.deploy.demo import READY, VOLUMES
from launcher.prepare.split import split
from launcher.run.options import Options

CASE = Path("examples/valley6.m")
COMMENT = f"""\
A demo: `docker compose up --build` solves {CASE.as_posix()} with one container per bus,
prints the verified result and exits. For another case, see `peeropf deploy --help`.

If the base image cannot be pulled, run .ci/base-image first, or name one that you have in
PEEROPF_BASE_IMAGE.

Written by `python -m launcher.deploy.demo_project`; edit that, not this."""


def demo_text(root: Path) -> str:
    """A deployed project, with volumes that a launcher fills in place of ready folders."""
    configs = split(interpret(load_case(root / CASE)), Options())
    names = [config.name for config in configs.values()]
    recipe = compose.build(".", "bus", default_base())
    document = compose.project(configs, f"{REPOSITORY}:demo", restart="on-failure", recipe=recipe)
    del document["x-bus"]["user"]
    document["x-bus"]["depends_on"] = {"launcher": {"condition": "service_healthy"}}
    for name in names:
        document["services"][name]["volumes"] = [f"{name}:{MOUNT}"]
    # In any other order, `docker-compose` 1 looks for the buses' image before it has built it.
    document["services"] = {"launcher": _launcher(names), **document["services"]}
    # In memory, so each start is a new one and no key reaches a disk.
    in_memory = {"type": "tmpfs", "device": "tmpfs", "o": f"uid={IMAGE_USER},mode=0700"}
    document["volumes"] = {name: {"driver_opts": in_memory} for name in names}
    return yaml_text(COMMENT, [document])


def _launcher(names: list[str]) -> compose.Mapped:
    return {
        "image": "peeropf-launcher:demo",
        "build": compose.build(".", "demo", default_base()),
        "pull_policy": "build",
        "entrypoint": ["python", "-m", "launcher.deploy.demo", f"/{CASE.name}"],
        **compose.confined(),
        "network_mode": "none",
        "tmpfs": [READY.parent.as_posix()],
        "volumes": [
            f"./{CASE.as_posix()}:/{CASE.name}:ro",
            *(f"{name}:{(VOLUMES / name).as_posix()}" for name in names),
        ],
        "healthcheck": {
            "test": ["CMD", "test", "-e", READY.as_posix()],
            "interval": "1s",
            "start_period": "120s",
        },
    }


if __name__ == "__main__":
    Path(compose.FILE).write_text(demo_text(Path()), encoding="utf-8")
