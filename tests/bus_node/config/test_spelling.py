"""TOML files as people type and save them."""

import pytest

import peeropf
from bus_node.config.file import CONFIG, load_config
from bus_node.operator.updating import update
from bus_node.stubs.operator_pb2 import UpdateRequest
from launcher.cases.interpret import interpret
from launcher.run.faults import load_faults

GRID = interpret(peeropf.load_case("case9"))
FAULTS = """# Störung im Süden
format = 1
[[fault]]
kind = "crash"
bus = 4
at_round = 5
keep_state = false
"""
BUS = """format = 1
[run]
id = "Async"
base_mva = 100.0
bus_count = 1
mode = "async"
admittance_scale_pu = 1.0
load_scale_mw = 1.0
price_scale_per_mwh = 1.0
[service]
listen = "127.0.0.1:7000"
[bus]
number = 1
name = "Load_MW = True\u00a0"  # Load_MW as of May
v_min_pu = 0.9
v_max_pu = 1.1
load_mw = 1.0
"""


def faults_in(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "faults.toml").write_bytes(text.encode(encoding))
    return load_faults(path, GRID)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize(
    "text",
    [
        FAULTS,
        FAULTS.upper(),
        FAULTS.title(),
        FAULTS.replace(" = ", "\u00a0=\u00a0"),
        FAULTS.replace('"crash"', "' Crash '").replace("at_round", "at-round"),
    ],
    ids=["plain", "upper", "title", "no-break", "stray"],
)
def test_a_file_means_the_same_however_it_is_typed(tmp_path, text, encoding):
    assert faults_in(tmp_path, text, encoding) == faults_in(tmp_path, FAULTS)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"crash"', '"crush"', "it is one of .*loss.*crash"),
        ('"crash"', "“crash”", "line 4.*left double quotation mark"),
        ('"crash"', "crash", "line 4.*needs quotes"),
        ("= 5", "= 5,5", "line 6.*decimal point"),
        ("= 5", "= " + "5" * 5000, "not valid TOML"),
        ("format = 1", 'format = "1"', "without quotes"),
        ("format = 1", "format = 2", "a newer peeropf"),
        ("bus = 4", "bus = 4\nBus = 5", "line 6"),
    ],
    ids=range(8),
)
def test_what_cannot_be_mended_is_explained(tmp_path, old, new, cause):
    with pytest.raises(peeropf.InputError, match=cause):
        faults_in(tmp_path, FAULTS.replace(old, new))


def test_an_empty_faults_file_is_warned_of(tmp_path):
    (path := tmp_path / "none.toml").write_text("# nothing yet")
    result = peeropf.solve("case9", runtime="simulate", faults=path)
    assert result.warnings == (f"{path} holds no [[fault]]",)


def test_names_and_comments_keep_their_spelling_through_an_update(tmp_path):
    typed = (
        BUS.replace("[bus]", "[Bus]").replace("load_mw", "Load_MW").replace('"async"', '"ASYNC"')
    )
    (tmp_path / CONFIG).write_text(typed, "cp1252")
    assert load_config(tmp_path).run.id == "Async"
    update(tmp_path, UpdateRequest(load_mw=2.0))
    assert (tmp_path / CONFIG).read_text() == BUS.replace("load_mw = 1.0", "load_mw = 2.0")
