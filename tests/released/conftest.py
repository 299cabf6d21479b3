import io
import subprocess
import tarfile

import pytest

from tests.paths import ROOT


@pytest.fixture
def code_of(tmp_path):
    """Gives a folder with the source of a release, in which `python -m` runs that release."""

    def code_of(commit):
        command = ["git", "archive", commit, "bus_node", "launcher", "peeropf"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True)
        if archive.returncode:
            pytest.skip("this copy of the source has no git history")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(tmp_path / commit, [m for m in files if not m.issym()], filter="data")
        return tmp_path / commit

    return code_of
