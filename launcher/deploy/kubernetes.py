"""Make each bus's Kubernetes manifests, and fetch the answers of its pod with `kubectl`."""

import base64
import gzip
import json
import math
import shutil
import tomllib
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml
from jinja2 import Environment, StrictUndefined, Template
from msgspec.structs import replace

from bus_node.config.address import host_and_port
from bus_node.config.file import CONFIG
from bus_node.config.tables import Draw, ServiceConfig
from bus_node.errors import InputError
from bus_node.folder import draws_file
from bus_node.folder.files import DRAWS, RESULT, STATE, STATUS, write_atomically
from launcher.cases.grid import Grid
from launcher.common.text import listed, shortened
from launcher.containers.engine import output_of
from launcher.containers.image import IMAGE_USER, MOUNT, PORT
from launcher.deploy.collect import collect
from launcher.prepare.split import PROFILE
from launcher.run.job import OnProgress
from launcher.run.options import Options
from launcher.run.result import Result

APP_LABEL, APP = "app.kubernetes.io/name", "peeropf-bus"
BUS_LABEL = "app.kubernetes.io/instance"
MOST_FOR_A_CLIENT = 250_000
"""`kubectl apply` copies an object into an annotation of at most 262,144 bytes."""
MOST_IN_A_SECRET = 2**20
CALLS_AT_ONCE, CALL_SECONDS = 8, 30.0
_READ = f"""
import glob, json, os
os.chdir({MOUNT!r})
names = filter(os.path.exists, [{STATUS!r}, {RESULT!r}, {CONFIG!r}, {STATE!r}, *glob.glob("*.csv")])
print(json.dumps({{name: open(name, "rb").read().decode("latin-1") for name in names}}))
"""
"""This prints the files that an observer needs from a pod, its profile too, and no key."""


def manifests(config: ServiceConfig, files: Mapping[str, str], image: str) -> str:
    """Write a service's objects, with the files of its folder. A large config is compressed."""
    files, packed = dict(files), b""
    if len(json.dumps(files)) >= 0.9 * MOST_FOR_A_CLIENT:
        packed = gzip.compress(files.pop(CONFIG).encode(), mtime=0)
    if (size := len(packed) + sum(len(x.encode()) for x in files.values())) > MOST_IN_A_SECRET:
        raise InputError(
            f"{config.label} needs {size:,} bytes, and a Secret holds only {MOST_IN_A_SECRET:,}: "
            "deploy more and smaller areas"
        )
    hosts = dict.fromkeys(host_and_port(each.address)[0] for each in config.neighbours)
    return _template().render(
        config=config,
        labels=_labels(config.name),
        peers=[{"podSelector": {"matchLabels": _labels(host)}} for host in hosts],
        files=files,
        packed=base64.b64encode(packed).decode(),
        image=image,
        port=PORT,
        user=IMAGE_USER,
    )


def _labels(name: str) -> dict[str, str]:
    return {APP_LABEL: APP, BUS_LABEL: name}


@cache
def _template() -> Template:
    jinja = Environment(finalize=_as_yaml, undefined=StrictUndefined, trim_blocks=True)
    return jinja.from_string(Path(__file__).with_name("manifests.yaml.j2").read_text("utf-8"))


def _as_yaml(value: object) -> str:
    """Write a value on one line. JSON is YAML too, but for the way it escapes rare characters."""
    if isinstance(value, str):
        return yaml.safe_dump(value, default_style='"', width=math.inf).strip()
    return json.dumps(value)


def written_in(folder: Path) -> list[Path]:
    return sorted([*folder.glob("bus-*.yaml"), *folder.glob("area-*.yaml")])


@contextmanager
def files_in(path: Path) -> Iterator[dict[str, str]]:
    """Give the files in a manifest's secret, and blame the manifest for any fault found in them."""
    try:
        objects = {each["kind"]: each for each in yaml.safe_load_all(path.read_bytes())}
        files = dict(objects["Secret"]["stringData"])
        if packed := objects["Secret"].get("data", {}).get(f"{CONFIG}.gz"):
            files[CONFIG] = gzip.decompress(base64.b64decode(packed)).decode()
        yield files
    except (OSError, EOFError, zlib.error, yaml.YAMLError, KeyError, TypeError, ValueError):
        raise InputError(f"{path} is not a manifest that `peeropf deploy` wrote") from None


def draws_in_manifest(path: Path) -> list[Draw]:
    with files_in(path) as files:
        return draws_file.decode(files[DRAWS].encode()) if DRAWS in files else []


def collect_from_pods(
    grid: Grid, manifests: Path, namespace: str | None, given: Options, on_progress: OnProgress
) -> tuple[Result, Grid]:
    """Do as `collect` does, with copies of the folders of buses that run on a cluster."""
    with TemporaryDirectory(prefix="peeropf-") as copies:
        pods = _Pods(manifests, namespace, Path(copies))
        try:
            result, grid = collect(grid, Path(copies), given, on_progress, pods.fetch)
        except InputError as error:
            raise InputError(str(error).replace(copies, str(manifests))) from None
    warnings = (*result.warnings, *shortened(pods.troubles))
    return replace(result, runtime="kubernetes", warnings=warnings), grid


class _Pods:
    """This keeps a copy of each pod's folder. One that never answers has its manifest's config."""

    def __init__(self, manifests: Path, namespace: str | None, copies: Path) -> None:
        if shutil.which("kubectl") is None:
            raise InputError("there is no `kubectl` on PATH, with which to reach the cluster")
        self._flags = [] if namespace is None else [f"--namespace={namespace}"]
        found = self._kubectl("get", "statefulsets", f"--selector={APP_LABEL}={APP}", "-oname")
        paths, there = written_in(manifests), {line.partition("/")[2] for line in found.split()}
        if missing := [path.stem for path in paths if path.stem not in there]:
            where = f"namespace {namespace}" if namespace else "current namespace (see --namespace)"
            raise InputError(f"the {where} has no {listed(missing)}: apply {manifests} there")
        self._run_ids: dict[Path, str] = {}
        for path in paths:
            (folder := copies / path.stem).mkdir()
            with files_in(path) as files:
                self._run_ids[folder] = tomllib.loads(files[CONFIG])["run"]["id"]
            for name in files.keys() & {CONFIG, PROFILE}:
                (folder / name).write_text(files[name], "utf-8")
        self.fetch()
        if self.troubles and all("Forbidden" in each for each in self.troubles):
            raise InputError(self.troubles[0])

    def fetch(self) -> None:
        """Renew the copies, and note in `troubles` why that failed for any pod."""
        with ThreadPoolExecutor(CALLS_AT_ONCE) as pool:
            self.troubles: list[str] = list(filter(None, pool.map(self._fetch, self._run_ids)))

    def _fetch(self, folder: Path) -> str | None:
        command = ["exec", f"{folder.name}-0", "--container=bus", "--", "python", "-ISc"]
        try:
            files = json.loads(self._kubectl(*command, _READ))
        except ValueError as error:
            return f"{folder.name}: {' '.join(str(error).split())}"
        # Just after `kubectl apply`, the pods of an earlier deployment are still there.
        if self._run_ids[folder] not in files.get(CONFIG, ""):
            return f"{folder.name}: its pod is of another deployment than these manifests"
        for name, text in files.items():
            path, data = folder / Path(name).name, text.encode("latin-1")
            # A status that is written again would count as a sign of life.
            if not path.exists() or path.read_bytes() != data:
                write_atomically(path, data)
        return None

    def _kubectl(self, *arguments: str) -> str:
        return output_of(["kubectl", *self._flags, *arguments], CALL_SECONDS)
