import secrets

import pytest

from launcher.containers.engine import compose_command, remove
from tests.launcher.containers.harness import run


class Project:
    def __init__(self, folder):
        self.folder, self.name = folder, f"peeropf-test-{secrets.token_hex(4)}"

    def compose(self, *arguments):
        return run(*compose_command(), "--project-name", self.name, *arguments, cwd=self.folder)


@pytest.fixture
def project(image, tmp_path):
    """A Compose project in a folder that the test fills."""
    made = Project(tmp_path / "project")
    yield made
    remove(made.name)
    if made.folder.exists():
        made.compose("down", "--volumes")
