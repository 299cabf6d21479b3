"""Build the image of a bus from the installed packages, and write the folders that it mounts."""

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
from bus_node.folder.files import LOCK
from bus_node.maths.registry import cone_solver
from bus_node.system import is_root
from launcher.containers.engine import EngineError, docker
from launcher.prepare.folders import write_folders

log = logging.getLogger(__name__)

BASE_VARIABLE = "PEEROPF_BASE_IMAGE"
WHEELS_VARIABLE = "PEEROPF_WHEELS"
REPOSITORY = "peeropf-bus"
PORT = 7000
LISTEN = f"0.0.0.0:{PORT}"
MOUNT = "/bus"
IMAGE_USER = 10001
"""The Dockerfile sets this user and group."""

_HERE = Path(__file__).parent
_DOCKERFILE = (_HERE if (_HERE / "Dockerfile").exists() else _HERE.parents[1]) / "Dockerfile"
"""A checkout has it at its root, and setup.py copies it from there."""

Images = dict[str, str]
"""This gives the name of the image for each value of the Dockerfile's argument SOLVER."""


@dataclass(frozen=True)
class Context:
    """A build context holds all that goes into an image, laid out as in a checkout."""

    files: dict[str, bytes]
    solver: str

    def name(self, base: str = "") -> str:
        """Name the image after its contents, so that an image of that name is never out of date."""
        digest = hashlib.sha256(f"{base} {self.solver}".encode())
        for path, data in sorted(self.files.items()):
            digest.update(path.encode() + hashlib.sha256(data).digest())
        return f"{REPOSITORY}:{digest.hexdigest()[:12]}"

    def write(self, folder: Path) -> None:
        for name, data in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)

    def images(self, configs: Iterable[ServiceConfig], name: str | None) -> Images:
        """Name the images of these services. A given name is that of the smallest."""
        solvers = dict.fromkeys(map(solver_of, configs))
        if name:
            return {each: name if each == self.solver else f"{name}-{each}" for each in solvers}
        return {each: replace(self, solver=each).name() for each in solvers}


def solver_of(config: ServiceConfig) -> str:
    """Choose a service's image. Ipopt would double its size, so only exact areas get that."""
    return "ipopt" if config.is_exact else "ecos" if cone_solver(config.run) else "daqp"


def context_for(configs: Iterable[ServiceConfig]) -> Context:
    """Gather the smallest image that these services need. The others differ only in their solver.

    Our compiled modules go along if we use them. The Dockerfile drops them unless they fit.
    """
    package = Path(bus_node.__file__).parent
    patterns = ["*.py", "*.so"] if stop.__file__.endswith(".so") else ["*.py"]
    paths = [path for pattern in patterns for path in package.rglob(pattern)]
    sources = {path.relative_to(package.parent).as_posix(): path for path in paths}
    sources["Dockerfile"] = _DOCKERFILE
    for path in _HERE.glob("requirements/*.txt"):
        sources[f"launcher/containers/requirements/{path.name}"] = path
    if folder := os.environ.get(WHEELS_VARIABLE):
        if not (wheels := list(Path(folder).glob("*.whl"))):
            raise InputError(f"{WHEELS_VARIABLE}: {folder} is not a folder with .whl files in it")
        sources |= {f"wheels/{path.name}": path for path in wheels}
    with explained("cannot gather the files of the image"):
        files = {name: path.read_bytes() for name, path in sources.items()}
    return Context(files, min(map(solver_of, configs), default="daqp"))  # daqp, ecos, then ipopt.


def default_base() -> str:
    return str(re.findall(r"^ARG BASE_IMAGE=(\S+)", _DOCKERFILE.read_text("utf-8"), re.M)[0])


def chosen_base() -> str:
    return os.environ.get(BASE_VARIABLE) or default_base()


def ensure_built(context: Context, scratch: Path) -> str:
    """Return the image's name. If it has to be built first, its context is written in `scratch`."""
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


def write_container_folders(
    configs: Mapping[int, ServiceConfig], out: Path, *, tls: bool, force: bool = False
) -> dict[int, Path]:
    """Write the folders of services that find each other by the names of those folders."""
    addresses = {key: f"{config.name}:{PORT}" for key, config in configs.items()}
    listen = dict.fromkeys(configs, LISTEN)
    return write_folders(configs, out, addresses, tls=tls, listen=listen, force=force)


def folder_owner() -> tuple[int, int]:
    """Give the user and group as which a container can open its folder: ours, unless root's."""
    if hasattr(os, "geteuid") and not is_root():
        return os.geteuid(), os.getegid()
    return IMAGE_USER, IMAGE_USER


def hand_over(folder: Path) -> None:
    """If we are root, give the folder of a bus that is not running to its container's user."""
    if not is_root():
        return
    if not os.path.lexists(folder / LOCK):  # Root may yet make it, and the bus must open it.
        (folder / LOCK).touch(mode=0o600)
    for path in (folder, *folder.iterdir()):
        os.lchown(path, IMAGE_USER, IMAGE_USER)
