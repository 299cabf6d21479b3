"""A Compose project and its folder, which last as long as a run."""

import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from launcher.common.reaper import reaped
from launcher.containers.engine import EngineError, docker, last_lines

ATTEMPTS = 4


@dataclass(frozen=True)
class Lease:
    project: str
    folder: Path
    pipe: int

    def create(self, compose: Sequence[str], settings: Mapping[str, str]) -> None:
        """Have Compose make the project's networks and containers, and start none.

        Were Compose killed, the engine could still make a container after the clean-up. So it is
        never interrupted, and holds the pipe open until it has finished.
        """
        ours = {key: value for key, value in os.environ.items() if not key.startswith("COMPOSE_")}
        with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as output:
            process = subprocess.Popen(
                [*compose, "--project-name", self.project, "up", "--no-start", "--no-build"],
                cwd=self.folder,
                env=ours | dict(settings),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[self.pipe],
                start_new_session=True,
            )
            if process.wait():
                output.seek(0)
                raise EngineError(f"`{' '.join(compose)} up` failed:\n{last_lines(output.read())}")


def of_project(project: str) -> str:
    """The option that narrows a listing to what Compose made for this project."""
    return f"--filter=label=com.docker.compose.project={project}"


@contextmanager
def leased() -> Iterator[Lease]:
    project = f"peeropf-{secrets.token_hex(6)}"
    with reaped(f"{project}-", sys.executable, "-m", __name__, project) as scratch:
        yield Lease(project, *scratch)


def remove(project: str) -> None:
    """It can take a second try, if a container was just starting."""
    for attempt in range(1, ATTEMPTS + 1):
        try:
            # One at a time: when containers leave a network together, Docker 20.10 can lose count
            # of them, and then keeps the network until it is restarted.
            for container in docker("ps", "--quiet", of_project(project)).split():
                with suppress(EngineError):
                    docker("kill", container)
            if containers := docker("ps", "--all", "--quiet", of_project(project)).split():
                docker("rm", "--force", *containers)
            if networks := docker("network", "ls", "--quiet", of_project(project)).split():
                docker("network", "rm", *networks)
            return
        except EngineError as error:
            if attempt == ATTEMPTS:
                print(f"warning: part of the project {project} is left: {error}", file=sys.stderr)
            time.sleep(1.0)


if __name__ == "__main__":
    remove(sys.argv[1])
