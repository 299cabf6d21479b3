"""The folder of `--trace`, and the gathering into it of what served buses write in theirs."""

import json
from collections.abc import Iterable
from pathlib import Path

from bus_node.errors import explained
from bus_node.testbed.trace import COLUMNS
from launcher.cases.grid import Grid
from launcher.common.atomic import write_files
from launcher.run.options import Options

ABOUT = "trace.json"


def begin_trace(folder: Path, grid: Grid, options: Options, overwrite: bool) -> None:
    """Write the tables' headings, and what the run is."""
    about = {"format": 1, "case": grid.name, "base_mva": grid.base_mva, "areas": grid.areas}
    keys = ("runtime", "method", "method_options", "mode", "seed")
    about |= {key: getattr(options, key) for key in keys}
    files = {name: f"{columns}\n".encode() for name, columns in COLUMNS.items()}
    files[ABOUT] = json.dumps(about).encode() + b"\n"
    write_files(folder, files, overwrite=overwrite)


class TraceGatherer:
    def __init__(self, into: Path, folders: Iterable[Path]) -> None:
        self._into = into
        self._taken = {folder / name: 0 for folder in folders for name in COLUMNS}
        """This many bytes of each file have been gathered."""

    def gather(self) -> None:
        with explained(f"cannot write to {self._into}"):
            for path, taken in self._taken.items():
                if path.exists() and path.stat().st_size > taken:
                    with path.open("rb") as source, (self._into / path.name).open("ab") as target:
                        source.seek(taken)
                        data = source.read()
                        self._taken[path] += target.write(data[: data.rfind(b"\n") + 1])
