"""Cases that start from other cases, and the files of PYPOWER and Octave."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import peeropf
from launcher.cases import limits
from launcher.cases.reading import catalogue
from peeropf import InputError, load_case
from tests.launcher.cases.sample import (
    TEXT,
    as_dictionary,
    as_octave_text,
    as_python,
    assert_same_tables,
    edited,
    saved,
)

FIELDS = as_dictionary(edited()) | {"bus_name": ["Mill", "St John's", "Quay"]}


@pytest.fixture
def write(tmp_path):
    def to(name, content):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return to


@pytest.mark.parametrize(
    "start",
    ["loadcase('case14')", 'loadcase("case14.m")', "case14", "case14()", "loadcase(case14)"],
)
def test_a_case_starts_from_a_known_one(write, start):
    case = load_case(write("mine.m", f"function mpc = mine\nmpc = {start};\nmpc.bus(5, 3) = 99;"))
    assert_same_tables(case, load_case("case14").with_load(5, mw=99))
    assert (case.name, case.bus_names) == ("mine", load_case("case14").bus_names)


@pytest.mark.parametrize(
    ("file", "content", "start"),
    [
        ("case9.m", TEXT, "case9"),
        ("base.mat", saved({"mpc": as_dictionary(edited())}), "loadcase('base')"),
        ("base.mat", as_octave_text("mpc", FIELDS), "loadcase('base.mat')"),
        ("data/base.m", TEXT, r"loadcase('data\base.m')"),
    ],
    ids=["before a name", "mat", "octave", "folder"],
)
def test_a_case_starts_from_a_file_beside_it(write, file, content, start):
    write(file, content)
    assert_same_tables(load_case(write("mine.m", f"mpc = {start};")), edited())


def test_each_load_is_fresh_and_keeps_its_widths_and_other_fields(write):
    write("base.m", TEXT + "mpc.svc = [1 2];")
    script = "a = base; a.bus(1, 3) = 5; mpc = base; mpc.gen(1, :) = [10 0 0 8 -8 1 100 1 7 0];"
    case = load_case(write("mine.m", script))
    assert (case.bus[0, 2], case.gen[0, 8]) == (0, 7)
    assert "svc" in case.warnings[0]
    assert not load_case(write("mine.m", "mpc = rmfield(base, 'svc');")).warnings


def test_a_fault_in_the_base_names_both_places(write):
    write("base.m", "\n\nx = [1 2; 3];")
    with pytest.raises(InputError, match=r"mine\.m, line 2: .*base\.m, line 3"):
        load_case(write("mine.m", "\nmpc = base;"))


def test_files_that_nest_too_deep_or_in_a_circle_or_are_too_many(write):
    write("f0.m", TEXT)
    chain = [write(f"f{n + 1}.m", f"mpc = f{n};") for n in range(limits.FILE_NESTING)]
    assert_same_tables(load_case(chain[-2]), edited())
    with pytest.raises(InputError, match="more than 8 deep"):
        load_case(chain[-1])
    write("f0.m", "mpc = f2;")
    with pytest.raises(InputError, match=r"f2\.m is made from itself"):
        load_case(chain[1])
    names = [write(f"g{n}.m", TEXT).stem for n in range(limits.FILES + 1)]
    with pytest.raises(InputError, match="more than 32 cases"):
        load_case(write("all.m", "".join(f"mpc = {name};" for name in names)))


@pytest.mark.parametrize("name", catalogue.CLASSIC)
def test_pypowers_own_files_read_as_they_run(name):
    module = import_module(f"pypower.{name}")
    assert_same_tables(load_case(Path(module.__file__)), load_case(getattr(module, name)()))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.py", as_python(FIELDS)),
        ("a.txt", as_python(FIELDS)),
        ("a.mat", "# Created by Octave 9\n" + as_octave_text("mpc", FIELDS)),
        ("a.mat", "".join(as_octave_text(*field) for field in FIELDS.items())),
    ],
    ids=["python", "python by its look", "octave struct", "octave tables"],
)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_python_and_octave_text(write, name, text, encoding, newline):
    case = load_case(write(name, text.replace("\n", newline).encode(encoding)))
    assert_same_tables(case, edited())
    assert case.bus_names == ("Mill", "St John's", "Quay")


def test_our_solved_case_reads_back_in_both_forms(tmp_path):
    peeropf.write_results(peeropf.solve(edited(), runtime="simulate"), edited(), tmp_path)
    python, matlab = (load_case(tmp_path / f"solved_case.{kind}") for kind in ("py", "m"))
    assert_same_tables(python, matlab)
    np.testing.assert_array_equal(python.branch, edited().branch)


@pytest.mark.parametrize(
    "code",
    [
        "open({ran!r}, 'w')",
        "ppc['baseMVA'] = open({ran!r}, 'w').write('x')",
        "ppc['bus'][:, 2] *= 2",
        "for row in ppc['bus']: row[2] = 0",
        "ppc['bus'] = np.array([[1.5]], dtype=int)",
        "ppc['baseMVA'] = 9 ** 9 ** 9",
        "ppc['again'] = ppc",
        "a = [1]; b = [a, a]",
    ],
)
def test_python_that_is_more_than_data_is_refused_and_never_run(write, tmp_path, code):
    text = as_python(FIELDS).replace(
        "return", code.format(ran=str(tmp_path / "ran")) + "\n    return"
    )
    line = text.count("\n") - 1
    with pytest.raises(InputError, match=rf"a\.py, line {line}: .*more than plain data"):
        load_case(write("a.py", text))
    assert not (tmp_path / "ran").exists()


def test_a_faulty_row_of_a_python_case_is_given_its_line(write):
    text = as_python(FIELDS).replace("60.0, 0.0", "60.0, 70.0", 1)
    line = text[: text.index("60.0, 70.0")].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}: gen row 2"):
        peeropf.solve(write("a.py", text), runtime="simulate")


def test_an_octave_file_that_is_cut_short(write):
    text = as_octave_text("mpc", FIELDS)
    for length in range(40, text.index("Quay") - 40, 37):
        with pytest.raises(InputError, match="`mpc` is damaged or cut short"):
            load_case(write("a.mat", text[:length]))


@pytest.mark.parametrize(
    ("statement", "warning"),
    [
        ("mpc = rmfield(mpc, 'version');", "MATPOWER would take it for version 1"),
        ("mpc.branch_currents = [1; 2; 3];", "branch_currents"),
        ("mpc.branch_oltc_pst = [1 2];", "branch_oltc_pst"),
    ],
)
def test_what_other_tools_read_otherwise_is_warned_of(statement, warning):
    (found,) = edited(statement).warnings
    assert warning in found
