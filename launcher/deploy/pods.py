"""Copies of the folders of buses that run on Kubernetes, fetched with `kubectl`. No key is read."""

import json
import shutil
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from bus_node.config.checks import CONFIG
from bus_node.errors import InputError
from bus_node.storage.folder import RESULT, STATE, STATUS, write_atomically
from launcher.common.text import listed
from launcher.containers.container import MOUNT
from launcher.containers.engine import output_of
from launcher.deploy.kubernetes import APP, APP_LABEL, CONTAINER, files_in, written_in
from launcher.prepare.clock import PROFILE

AT_ONCE = 8
CALL_SECONDS = 30.0

_READ = f"""
import glob, json, os
os.chdir({MOUNT!r})
names = filter(os.path.exists, [{STATUS!r}, {RESULT!r}, {CONFIG!r}, {STATE!r}, *glob.glob("*.csv")])
print(json.dumps({{name: open(name, "rb").read().decode("latin-1") for name in names}}))
"""
"""Runs in a pod. A table may be the bus's profile."""


class Pods:
    def __init__(self, manifests: Path, namespace: str | None, copies: Path) -> None:
        """A pod that never answers is left with the config of its manifest."""
        if shutil.which("kubectl") is None:
            raise InputError("there is no `kubectl` on PATH, with which to reach the cluster")
        self._flags = [] if namespace is None else [f"--namespace={namespace}"]
        self._folders = [copies / path.stem for path in written_in(manifests)]
        found = self._kubectl("get", "statefulsets", f"--selector={APP_LABEL}={APP}", "-oname")
        there = {line.partition("/")[2] for line in found.split()}
        if missing := [folder.name for folder in self._folders if folder.name not in there]:
            where = f"namespace {namespace}" if namespace else "current namespace (see --namespace)"
            raise InputError(f"the {where} has no {listed(missing)}: apply {manifests} there")
        self._runs = {}
        for folder in self._folders:
            with files_in(manifests / f"{folder.name}.yaml") as files:
                self._runs[folder] = tomllib.loads(files[CONFIG])["run"]["id"]
            folder.mkdir()
            for name in files.keys() & {CONFIG, PROFILE}:
                (folder / name).write_text(files[name], "utf-8")
        self.troubles: list[str] = []
        """Why the last fetch failed, for each pod where it did."""
        self.fetch()
        if self.troubles and all("Forbidden" in each for each in self.troubles):
            raise InputError(self.troubles[0])

    def fetch(self) -> None:
        with ThreadPoolExecutor(AT_ONCE) as pool:
            self.troubles = list(filter(None, pool.map(self._fetch, self._folders)))

    def _fetch(self, folder: Path) -> str | None:
        command = ["exec", f"{folder.name}-0", f"--container={CONTAINER}", "--", "python", "-ISc"]
        try:
            files = json.loads(self._kubectl(*command, _READ))
        except (InputError, ValueError) as error:
            return f"{folder.name}: {' '.join(str(error).split())}"
        # Just after `kubectl apply`, the pods of an earlier deployment are still there.
        if self._runs[folder] not in files.get(CONFIG, ""):
            return f"{folder.name}: its pod is of another deployment than these manifests"
        for name, text in files.items():
            path, data = folder / Path(name).name, text.encode("latin-1")
            # A status that is written again counts as a sign of life.
            with suppress(FileNotFoundError):
                if path.read_bytes() == data:
                    continue
            write_atomically(path, data)
        return None

    def _kubectl(self, *arguments: str) -> str:
        return output_of(["kubectl", *self._flags, *arguments], CALL_SECONDS)
