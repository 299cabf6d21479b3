import fcntl
import gc
import itertools
import os
import signal
import subprocess
from contextlib import ExitStack

import pytest

from bus_node.errors import InputError
from launcher.containers.engine import check_engine, compose_command
from launcher.containers.image import chosen_base, context_for, ensure_built, image_id
from launcher.prepare.folders import write_folders
from launcher.runtimes.processes import reserved_ports
from tests.commands import PEEROPF_BUS

# A shell makes its background jobs ignore Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)  # With every library loaded, each full collection is slow.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that needs Docker, a browser or a broker is slow, whether or not it says so."""
    for item in items:
        if {"engine", "browser", "broker"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """A test that skips itself fails, so that a missing tool never passes for success."""
    report = yield
    if report.skipped:
        report.outcome, report.longrepr = "failed", f"no test may skip: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def pp():
    import pandapower.networks

    return pandapower


@pytest.fixture(scope="session")
def engine():
    try:
        check_engine()
        compose_command()
        if image_id(chosen_base()) is None:
            raise InputError(f"no image {chosen_base()}: pull it, or run .ci/base-image")
    except InputError as error:
        pytest.fail(str(error))


@pytest.fixture(scope="session")
def image(engine, tmp_path_factory):
    """Built once, so that parallel tests do not each install the libraries."""
    with (tmp_path_factory.getbasetemp().parent / "image.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        return ensure_built(context_for([]), tmp_path_factory.mktemp("image"))


@pytest.fixture
def lay_out(tmp_path):
    """Writes folders for configs, on ports that no other test can get meanwhile."""
    with ExitStack() as stack:
        count = itertools.count()

        def lay_out(configs, *, tls=False, under=None):
            ports = stack.enter_context(reserved_ports(len(configs)))
            addresses = {bus: f"127.0.0.1:{port}" for bus, port in zip(configs, ports, strict=True)}
            return write_folders(configs, under or tmp_path / str(next(count)), addresses, tls=tls)

        yield lay_out


@pytest.fixture
def serve():
    """Starts `peeropf-bus serve`, or another such command, and kills it after the test."""
    processes = []

    def serve(folder, command=(PEEROPF_BUS, "serve")):
        processes.append(subprocess.Popen([*command, folder]))
        return processes[-1]

    yield serve
    for process in processes:
        process.kill()
        process.wait()
