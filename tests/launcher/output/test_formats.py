"""Files of released formats keep opening, and so do the examples."""

import json
import tomllib
from pathlib import Path

import msgspec
import pytest

from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.run.faults import load_faults
from launcher.run.result import Result
from tests.paths import ROOT

FROZEN = Path(__file__).parent / "frozen"
EXAMPLES = ROOT / "examples" / "faults"


def keeps(new, old):
    """Whether `new` says all that `old` does. It may have gained fields."""
    if isinstance(old, dict):
        return all(key in new and keeps(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(keeps, new, old))
    return new == old


def test_a_result_of_format_1_keeps_every_field():
    text = (FROZEN / "result-1.json").read_text(encoding="utf-8")
    assert keeps(json.loads(Result.from_json(text).to_json()), json.loads(text))


@pytest.mark.parametrize(
    ("path", "case"),
    [(FROZEN / "faults-1.toml", "case9"), *((p, "case14") for p in sorted(EXAMPLES.iterdir()))],
    ids=lambda value: Path(value).stem,
)
def test_a_faults_file_keeps_every_key(path, case):
    faults = load_faults(path, interpret(load_case(case)))
    assert keeps(msgspec.to_builtins(faults), tomllib.loads(path.read_text())["fault"])
