"""The image of a bus, built from the installed packages, in a checkout or out of one."""

import hashlib
import logging
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import bus_node
from bus_node.agent import stop
from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError, explained
from bus_node.maths.registry import cone_solver
from launcher.containers.engine import EngineError, docker

log = logging.getLogger(__name__)

BASE_VARIABLE = "PEEROPF_BASE_IMAGE"
WHEELS_VARIABLE = "PEEROPF_WHEELS"
REPOSITORY = "peeropf-bus"

_HERE = Path(__file__).parent
_DOCKERFILE = (_HERE if (_HERE / "Dockerfile").exists() else _HERE.parents[1]) / "Dockerfile"
"""A checkout has it at its root, and setup.py copies it from there."""


@dataclass(frozen=True)
class Context:
    """All that goes into the image, laid out as in a checkout."""

    files: dict[str, bytes]
    solver: str
    """The Dockerfile's argument SOLVER."""

    def name(self, base: str = "") -> str:
        """It changes with the contents, so an image that has it is never out of date."""
        digest = hashlib.sha256(f"{base} {self.solver}".encode())
        for path, data in sorted(self.files.items()):
            digest.update(path.encode() + hashlib.sha256(data).digest())
        return f"{REPOSITORY}:{digest.hexdigest()[:12]}"

    def write(self, folder: Path) -> None:
        for name, data in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)


@dataclass(frozen=True)
class Image:
    name: str
    solver: str


def images_for(
    configs: Mapping[int, ServiceConfig], context: Context, name: str | None = None
) -> dict[int, Image]:
    """Ipopt would double the image, so only the services that need it have it."""
    images = {}
    for solver in set(map(solver_of, configs.values())):
        given = name and (name if solver == context.solver else f"{name}-{solver}")
        images[solver] = Image(given or replace(context, solver=solver).name(), solver)
    return {key: images[solver_of(config)] for key, config in configs.items()}


def solver_of(config: ServiceConfig) -> str:
    return "ipopt" if config.is_exact else "ecos" if cone_solver(config.run) else "daqp"


def context_for(configs: Iterable[ServiceConfig]) -> Context:
    """Of their smallest image. The others differ only in their solver.

    Our compiled modules go along if we use them. The Dockerfile drops them unless they fit.
    """
    package = Path(bus_node.__file__).parent
    code = [
        *package.rglob("*.py"),
        *(package.rglob("*.so") if stop.__file__.endswith(".so") else ()),
    ]
    sources = {
        "Dockerfile": _DOCKERFILE,
        **{
            f"launcher/containers/requirements/{p.name}": p
            for p in _HERE.glob("requirements/*.txt")
        },
        **{p.relative_to(package.parent).as_posix(): p for p in code},
        **{f"wheels/{p.name}": p for p in _wheels()},
    }
    with explained("cannot gather the files of the image"):
        files = {name: path.read_bytes() for name, path in sources.items()}
    solvers = set(map(solver_of, configs))
    return Context(files, min(solvers - {"ipopt"} or solvers or {"daqp"}))


def default_base() -> str:
    return str(re.findall(r"^ARG BASE_IMAGE=(\S+)", _DOCKERFILE.read_text("utf-8"), re.M)[0])


def chosen_base() -> str:
    return os.environ.get(BASE_VARIABLE) or default_base()


def ensure_built(context: Context, scratch: Path) -> str:
    """The name of the image. If it has to be built, the context is written in `scratch`."""
    base = chosen_base()
    name = context.name(image_id(base) or _pull(base))
    if image_id(name) is None:
        log.warning("building the image %s", name)
        context.write(scratch)
        try:
            arguments = (f"--build-arg=BASE_IMAGE={base}", f"--build-arg=SOLVER={context.solver}")
            docker("build", "--force-rm", "--target=bus", f"--tag={name}", *arguments, str(scratch))
        except EngineError as error:
            raise InputError(
                f"{error}\nThe base image needs Python 3.11 or later and pip. If containers cannot "
                f"reach a package index, set {WHEELS_VARIABLE} to a folder of wheels for it."
            ) from None
    return name


def image_id(name: str) -> str | None:
    try:
        return docker("image", "inspect", "--format", "{{.Id}}", "--", name).strip()
    except EngineError:
        return None


def _pull(base: str) -> str:
    log.warning("pulling the base image %s", base)
    try:
        docker("pull", "--", base)
    except EngineError as error:
        raise InputError(
            f"the base image {base} is not on this engine, and {error}\n"
            "With no image registry, do one of these, and try again:\n"
            "  - run .ci/base-image, from peeropf's source, to make a stand-in with apt and pip\n"
            f"  - set {BASE_VARIABLE} to an image of yours with Python 3.11 or later and pip\n"
            f"  - run `docker save {base}` on another machine, and `docker load` here"
        ) from None
    return image_id(base) or base


def _wheels() -> list[Path]:
    folder = os.environ.get(WHEELS_VARIABLE)
    if not folder:
        return []
    if wheels := list(Path(folder).glob("*.whl")):
        return wheels
    raise InputError(f"{WHEELS_VARIABLE}: {folder} is not a folder with .whl files in it")
