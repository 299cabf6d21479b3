"""Every way of giving the same case reads the same, and what is no case is named."""

import gzip
import re

import numpy as np
import pytest

from bus_node.errors import InputError
from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from tests.launcher.cases.sample import TEXT, as_dictionary, assert_same_tables, edited, read, saved

CLEAN = edited()


@pytest.fixture
def load(tmp_path):
    def load_bytes(data, name="village.m"):
        (tmp_path / name).write_bytes(data)
        return load_case(tmp_path / name)

    return load_bytes


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "comment"),
    [
        *((name, "Δ 母线") for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "gbk")),
        *((name, "Δ 母线") for name in ("utf-16-le", "utf-16-be")),
        ("latin-1", "Tromsø \x85 x = 1"),
        ("shift-jis", "表"),
    ],
)
def test_encodings_and_line_ends(load, encoding, comment, newline):
    case = load(TEXT.replace("ring", comment).replace("\n", newline).encode(encoding))
    assert_same_tables(case, CLEAN)
    assert (case.bus_names, case.warnings) == (CLEAN.bus_names, ())


def test_names_in_a_code_page_come_with_a_warning(load):
    case = load(TEXT.replace("Mill", "Mølle").encode("latin-1"))
    assert case.bus_names[0] == "Mølle"
    assert "may be garbled" in case.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("mpc", "grid"),
        TEXT.replace("mpc", "grid").partition("\n")[2],
        TEXT.replace("function mpc = village", "function [mpc] = my-village(varargin)") + "end\n",
        TEXT.replace(";\n", "\n"),
        TEXT.replace("\t", "\N{NO-BREAK SPACE}"),
        TEXT.replace("% Three", "# Three") + "\x1a",
        TEXT.replace("'2'", "2"),
        TEXT.replace("mpc.version = '2';", "") + "mpc.gen(:, 21) = 0;",
        TEXT + "mpc.bus(:, 14:17) = 9; mpc.gen(:, 22:25) = 9; mpc.branch(:, 14:21) = 9;",
        TEXT + "mpc.notes.by = 'me'; mpc.gentype = {'ST'; 'HY'}; mpc.x = {1 {2}}; mpc.dcline = [];",
    ],
    ids=range(10),
)
def test_other_ways_of_writing(text):
    case = read(text)
    assert_same_tables(case, CLEAN)
    assert case.warnings == ()


@pytest.mark.parametrize("header", ["function [baseMVA, B, gen, branch, areas, gencost] = old", ""])
def test_version_1_has_results_where_version_2_has_limits(header):
    body = TEXT.partition("\n")[2].replace("mpc.version = '2';", "areas = [1 1];")
    body = body.replace("mpc.", "") + "B = bus; N = 3; gen(:, 11:14) = 7; branch(:, 12:17) = 7;"
    case = read(f"{header}\n{body}")
    assert_same_tables(case, edited("mpc.branch(:, [ANGMIN ANGMAX]) = 0;"))
    assert case.warnings == ()


def test_limits_in_a_case_that_says_version_1_are_dropped_aloud():
    case = edited("mpc.version = '1';")
    assert interpret(case).lines[0].angle_max_deg == np.inf
    assert "says version 1" in case.warnings[0]


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ("mpc.A = sparse(1, 2, 3, 1, 10); mpc.l = 0; mpc.u = 1;", "user constraints (A, l, u)"),
        ("mpc.reserves.req = 60;", "reserves"),
        ("mpc.if.map = [1 -2];", "interface flow limits"),
        ("mpc.bus_name(2) = [];", "bus_name is ignored"),
    ],
)
def test_what_is_left_out_is_named(statement, named):
    (warning,) = interpret(edited(statement)).warnings
    assert named in warning


@pytest.mark.parametrize(
    ("struct", "compressed"), [("mpc", True), ("results", False), (None, True)]
)
def test_mat_file(load, struct, compressed):
    expected = edited("mpc.gen(2, :) = []; mpc.gencost(2, :) = [];")  # tables of one row
    fields = as_dictionary(expected) | {"bus_name": np.array(CLEAN.bus_names, dtype=object)}
    fields |= {"baseMVA": np.uint8(100), "reserves": {"req": 5.0}, "dcline": np.empty((0, 17))}
    case = load(saved({struct: fields} if struct else fields, do_compression=compressed), "a.mat")
    assert_same_tables(case, expected)
    assert case.bus_names == CLEAN.bus_names
    assert ["reserves" in warning for warning in case.warnings] == [True]


def test_mat_file_of_several_cases(load):
    with pytest.raises(InputError, match=r"several cases \(a, b\)"):
        load(saved(dict.fromkeys("ab", as_dictionary(CLEAN))), "a.mat")


def test_dictionary_of_lists_or_arrays_is_copied():
    fields = as_dictionary(CLEAN)
    fields |= {"gen": fields["gen"].tolist(), "branch": fields["branch"].astype(complex)}
    case = load_case(fields)
    fields["bus"][:] = 0
    assert_same_tables(case, CLEAN)


@pytest.mark.parametrize("names", [7, "abc", ["a", "b", 3], [np.eye(2), np.ones((2, 3))]])
def test_unusable_names_cost_only_a_warning(names):
    case = load_case(as_dictionary(CLEAN) | {"bus_name": names})
    assert case.bus_names == ()
    assert "bus_name is ignored" in case.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"baseMVA": 0}, "baseMVA must be one positive number"),
        ({"baseMVA": [1, 2]}, "baseMVA must be one positive number"),
        ({"version": "3"}, "version must be 1 or 2, not 3"),
        ({"version": [np.eye(2), np.ones((2, 3))]}, "version must be 1 or 2"),
        ({"bus": [np.eye(2), np.ones((2, 3))]}, "bus must be a table of real numbers"),
        ({"bus": "text"}, "bus must be a table of real numbers"),
        ({"branch": CLEAN.branch * 1j}, "branch must be a table of real numbers"),
        ({"gen": [[1] * 10, [1] * 9, [1] * 10]}, "gen row 2 has 9 columns, but others have 10"),
        ({"bus": CLEAN.bus[:, :12]}, "bus row 1 has 12 columns, but needs 13, up to VMIN"),
        ({"branch": CLEAN.branch[:, :12]}, "has 12 columns, but needs 13, up to ANGMAX"),
    ],
)
def test_dictionary_of_the_wrong_form(change, message):
    with pytest.raises(InputError, match=message):
        load_case(as_dictionary(CLEAN) | change)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.pwb", b"anything", "not a MATPOWER case; convert"),
        ("a.RAW", b"anything", "PSS/E RAW"),
        ("a.txt", b" 01/01/99 TITLE\nBUS DATA FOLLOWS  3 ITEMS\n", "IEEE Common Data Format"),
        ("a.json", b'{"_class": "pandapowerNet"}', "pandapower"),
        ("a.m", b"\n<!DOCTYPE html><html>", "web page"),
        ("a.m.gz", gzip.compress(TEXT.encode()), "compressed archive"),
        ("a.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "use `save -v7`"),
        ("a.mat", b"Octave-1-L\0", "use `save -v7`"),
        ("a.mat", saved({"bus": CLEAN.bus}, format="4"), "not a .mat file of version 5 to 7"),
        ("a.mat", saved({"mpc": as_dictionary(CLEAN)})[:-40], "damaged or cut short"),
        ("a.py", b"from numpy import array\n", "it has no baseMVA"),
        ("a.m", b" \n", "is empty"),
        ("a.m", b"x = 1;", "not a MATPOWER case: it has no baseMVA, bus, gen, branch"),
        ("a.m", b"function mpc = a\nnet.bus = 1;", "never sets `mpc`"),
        ("a.raw", (TEXT + "while 1").encode(), "`while` is not supported"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_named(load, name, data, message):
    with pytest.raises(InputError, match=f"{name}.*{re.escape(message)}"):
        load(data, name)
