import fcntl
import os
import signal

import pytest

from bus_node.errors import InputError
from launcher.deploy.engine import check_engine, compose_command
from launcher.deploy.image import chosen_base, context_for, ensure_built, image_id

# A shell makes its background jobs ignore Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def engine():
    try:
        check_engine()
        compose_command()
        if image_id(chosen_base()) is None:
            raise InputError(f"no image {chosen_base()}: pull it, or run .ci/base-image")
    except InputError as error:
        required = os.environ.get("PEEROPF_REQUIRE_DOCKER") == "1"
        (pytest.fail if required else pytest.skip)(str(error))


@pytest.fixture(scope="session")
def image(engine, tmp_path_factory):
    """Built once, so that parallel tests do not each install the libraries."""
    with (tmp_path_factory.getbasetemp().parent / "image.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        return ensure_built(context_for([]), tmp_path_factory.mktemp("image"))
