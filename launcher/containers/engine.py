"""Call Docker and Compose, with errors that say what is missing.

`python -m launcher.containers.engine PROJECT` removes what is left of a Compose project.
"""

import shutil
import subprocess
import sys
import time
from contextlib import suppress

from bus_node.errors import InputError

PROBE_SECONDS = 60.0
REMOVAL_ATTEMPTS = 4
_WAY_OUT = "The other runtimes need none: try --runtime processes."
_ADVICE = {
    "bus.toml cannot be read: No such file": (
        "the engine does not see the folder for temporary files, as under Colima or snap:"
        " set TMPDIR to a folder in your home"
    ),
    "operation not permitted": "Docker from snap cannot confine containers: install it otherwise",
}


class EngineError(InputError):
    """Docker or kubectl refused or failed."""


def docker(*arguments: str, timeout: float | None = None, with_stderr: bool = False) -> str:
    return output_of(["docker", *arguments], timeout, with_stderr)


def output_of(command: list[str], timeout: float | None, with_stderr: bool = False) -> str:
    name = " ".join([word for word in command if not word.startswith("-")][:2])
    try:
        # In a session of its own, Ctrl-C cannot make a call in another thread look like a failure.
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=timeout,
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        raise EngineError(f"`{name}` gave no answer in {timeout:g} s") from None
    except OSError as error:
        raise EngineError(f"`{name}` cannot be run: {error.strerror}") from None
    if done.returncode:
        raise EngineError(f"`{name}` failed:\n{last_lines(done.stdout + done.stderr)}")
    return done.stdout + done.stderr if with_stderr else done.stdout


def check_engine() -> None:
    if shutil.which("docker") is None:
        raise InputError(f"Docker is not installed: there is no `docker` on PATH. {_WAY_OUT}")
    try:
        docker("version", "--format", "{{.Server.Version}}", timeout=PROBE_SECONDS)
    except EngineError as error:
        raise InputError(
            f"no Docker engine answers; start one, or get access to it. {_WAY_OUT}\n{error}"
        ) from None


def compose_command() -> list[str]:
    """Choose the plugin `docker compose` if it is there, and else the older tool."""
    try:
        docker("compose", "version", timeout=PROBE_SECONDS)
    except EngineError:
        if shutil.which("docker-compose") is None:
            raise InputError(
                "Docker Compose is not installed: neither `docker compose` nor `docker-compose` "
                f"is there. {_WAY_OUT}"
            ) from None
        return ["docker-compose"]
    return ["docker", "compose"]


def last_lines(text: str, count: int = 8) -> str:
    return "\n".join([line for line in text.splitlines() if line.strip()][-count:])


def with_advice(said: str) -> str:
    """Add to a container's last words what to do, if they point at the engine."""
    advice = (text for sign, text in _ADVICE.items() if sign in said)
    return "; ".join([said, *advice])


def of_project(project: str) -> str:
    """Give the option that narrows a listing to what Compose made for this project."""
    return f"--filter=label=com.docker.compose.project={project}"


def remove(project: str) -> None:
    """Remove a project's containers and networks. If one is just starting, that takes two tries."""
    for attempt in range(1, REMOVAL_ATTEMPTS + 1):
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
            if attempt == REMOVAL_ATTEMPTS:
                print(f"warning: part of the project {project} is left: {error}", file=sys.stderr)
            time.sleep(1.0)


if __name__ == "__main__":
    remove(sys.argv[1])
