#!/usr/bin/env python3
"""Runs peeropf from this checkout, first installing what it needs into .venv.

python3 run.py solve case14      any `peeropf` command
python3 run.py test              the quick tests; further arguments go to pytest
python3 run.py test -m slow      the other tests, which need Docker, Chromium and mosquitto
python3 run.py setup             only install, development tools included
"""

import hashlib
import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(BIN / "python")
STAMP = VENV / "installed"
UNINSTALLED = f"import sys; sys.path.insert(0, {str(ROOT)!r}); import launcher.cli as c; c.main()"


def recipe(dev: bool) -> str:
    files = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "setup.py"))
    return hashlib.sha256(files + os.fsencode(ROOT)).hexdigest() + (" dev" if dev else "")


def install(dev: bool, early: list[str]) -> int:
    """The libraries arrive while the hot path compiles, and an `early` command waits only for them.

    Returns that command's exit status.
    """
    print(f"Installing into {VENV}. This happens once.", file=sys.stderr)
    # The pip that we have can serve the new environment, which is quicker than giving it its own.
    wait("Making the environment", start(sys.executable, "-m", "venv", "--without-pip", str(VENV)))
    pip = [sys.executable, "-m", "pip", "--python", PYTHON]
    if subprocess.run([*pip, "--version"], capture_output=True).returncode:
        wait("Adding pip", start(PYTHON, "-m", "ensurepip"))
        pip = [PYTHON, "-m", "pip"]
    pip += ["install", "--quiet", "--no-compile", "--disable-pip-version-check"]

    status = 0
    with start(*pip, "--no-deps", "--editable", ".") as compiling:
        wait("Fetching the libraries", start(*pip, *requirements(dev)))
        if early:
            interpreted = os.environ | {"PEEROPF_COMPILE": "0"}
            status = subprocess.run([PYTHON, "-c", UNINSTALLED, *early], env=interpreted).returncode
        wait("Compiling the hot path, which makes later runs faster", compiling)
    STAMP.write_text(recipe(dev))
    return status


def requirements(dev: bool) -> list[str]:
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"].values() if dev else ()
    wanted = ["pip", *project["dependencies"], *(each for extra in extras for each in extra)]
    return [each for each in wanted if not each.startswith("peeropf")]


def start(*command: str) -> subprocess.Popen:
    return subprocess.Popen(command, cwd=ROOT, stdout=sys.stderr)


def wait(doing: str, process: subprocess.Popen) -> None:
    began = time.monotonic()
    print(doing, end=" ", file=sys.stderr, flush=True)
    while process.returncode is None:
        try:
            process.wait(2)
        except subprocess.TimeoutExpired:
            print(".", end="", file=sys.stderr, flush=True)
    print(f" {time.monotonic() - began:.0f} s", file=sys.stderr)
    if process.returncode:
        print("error: set-up failed. It needs Python's venv and pip, and PyPI.", file=sys.stderr)
        sys.exit(2)


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        print("error: peeropf needs Python 3.11 or later", file=sys.stderr)
        sys.exit(2)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Or each start would compile SciPy again.
    verb = arguments[0] if arguments else "--help"
    dev = verb in ("test", "setup")
    if not (STAMP.exists() and STAMP.read_text().startswith(recipe(dev))):
        # Buses that talk over gRPC gain little from the compiled code. A simulation gains much.
        early = arguments if verb == "solve" and "simulate" not in " ".join(arguments) else []
        status = install(dev, early)
        if early:
            sys.exit(status)
    if verb == "setup":
        return
    os.environ["PATH"] = f"{BIN}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
    command = [str(BIN / "peeropf"), verb, *arguments[1:]]
    if verb == "test":
        os.chdir(ROOT)
        command = [PYTHON, "-m", "pytest", "-n=auto", "--dist=worksteal", *arguments[1:]]
    if os.name == "nt":
        sys.exit(subprocess.run(command).returncode)
    os.execv(command[0], command)


if __name__ == "__main__":
    main(sys.argv[1:])
