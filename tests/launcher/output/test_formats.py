"""Files of released formats keep opening, and so do the examples."""

import json
import tomllib
from pathlib import Path

import msgspec
import pytest

from bus_node.rows import BusRow, GeneratorRow, Limit
from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.output.tables import KILO, in_words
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


def test_a_buss_rows_have_none_of_the_launchers_columns():
    rows = (BusRow(1, 1.0, 0.0, 9.0, 0.0), GeneratorRow(1, 1, 5.0, 0.0), Limit("bus", 1, "v_max"))
    assert [" ".join(row) for row in json.loads(msgspec.json.encode(rows))] == [
        "bus vm_pu va_deg price_p price_q",
        "row bus p_mw q_mvar",
        "element id limit price",
    ]


def test_a_runs_result_leaves_out_an_unknown_price_and_no_text():
    limit = Limit("bus", 1, "v_max", overrun_pu=0.0)
    result = Result(status="not_converged", reason=',"price":null', binding=(limit,))
    assert "price" not in json.loads(result.to_json())["binding"][0]
    assert Result.from_json(result.to_json()) == result


def test_a_new_column_is_shown_by_its_name_alone():
    rows = [{"row": 2, "gain": 1.05, "q_spare_mvar": 0.002, "owner": "north"}]
    heads, cells = in_words(rows, KILO)
    assert heads == ["Row", "Gain", "Spare kVAr", "<Owner"]
    assert cells == [("2", "1.05", "2.000", "north")]


@pytest.mark.parametrize(
    ("path", "case"),
    [(FROZEN / "faults-1.toml", "case9"), *((p, "case14") for p in sorted(EXAMPLES.iterdir()))],
    ids=lambda value: Path(value).stem,
)
def test_a_faults_file_keeps_every_key(path, case):
    faults = load_faults(path, interpret(load_case(case)))
    assert keeps(msgspec.to_builtins(faults), tomllib.loads(path.read_text())["fault"])
