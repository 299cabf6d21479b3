"""Cases by name, with and without the data packages."""

import numpy as np
import pytest

from bus_node.errors import InputError
from launcher.cases import columns as c
from launcher.cases.interpret import interpret
from launcher.cases.reading import catalogue
from launcher.cases.reading.load import load_case
from tests.launcher.cases.sample import TEXT


def hide_extra(monkeypatch):
    monkeypatch.setattr(catalogue, "find_spec", lambda package: None)


@pytest.mark.parametrize("name", catalogue.CLASSIC)
def test_pypowers_copy_is_the_same_problem_up_to_rounding(monkeypatch, name):
    published = load_case(name)
    hide_extra(monkeypatch)
    copy = load_case(name)
    ours, theirs = interpret(copy), interpret(published)
    assert (ours.buses.keys(), ours.lines) == (theirs.buses.keys(), theirs.lines)
    np.testing.assert_array_equal(copy.bus, published.bus)
    used = [c.GEN_BUS, c.QMAX, c.QMIN, *range(c.GEN_STATUS, c.QC2MAX + 1)]
    np.testing.assert_allclose(copy.gen[:, used], published.gen[:, used], rtol=5e-6)
    np.testing.assert_allclose(copy.gencost, published.gencost, rtol=5e-6)


@pytest.mark.parametrize(
    ("name", "buses", "mw", "mvar"),
    [
        ("paper3", 3, 315, 130),
        ("paper9", 9, 346.5, 115),
        ("paper14", 14, 259, 7.35),
        ("paper30", 30, 141.7, 12.62),
        ("paper118", 118, 4242, 1438),
        ("paper300", 300, 23525.85, 7787.97),
    ],
)
def test_the_papers_problems(name, buses, mw, mvar):
    case = load_case(name)
    assert (case.name, len(interpret(case).buses)) == (name, buses)
    assert case.bus[:, [c.PD, c.QD]].sum(axis=0) == pytest.approx([mw, mvar])


@pytest.mark.parametrize("name", ["paper3", "paper30", "case33bw", "pglib_opf_case5_pjm"])
def test_a_case_of_the_missing_extra_says_what_to_install(monkeypatch, name):
    hide_extra(monkeypatch)
    with pytest.raises(InputError, match=r"peeropf\[cases\]"):
        load_case(name)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("cas118", "case118"),
        ("Case30q", "case30Q"),
        ("ieee14", "case14"),
        ("57", "case57"),
        ("case9.m", "case9"),
        ("case5_pjm", "pglib_opf_case5_pjm"),
        ("village", "village.m"),
        ("vilage.m", "village.m"),
    ],
)
def test_near_names_are_suggested(tmp_path, monkeypatch, typed, meant):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "village.m").write_text(TEXT)
    with pytest.raises(InputError, match=rf"did you mean {meant}\b"):
        load_case(typed)


def test_a_name_beats_a_folder_and_warns_of_a_file_like_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case9").mkdir()
    (tmp_path / "case9.m").write_text(TEXT)
    assert len(load_case("case9.m").bus) == 3
    assert len(load_case("case9").bus) == 9
    assert "not the file case9.m" in load_case("case9").warnings[0]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("", "no case was given"),
        (".", "is a folder"),
        ("x" * 5000, "no file or case"),
        ("a\0b/\x1b.m", "no file a�b/�.m"),
        (9, "not int"),
    ],
    ids=range(5),
)
def test_what_is_no_case(source, message):
    with pytest.raises(InputError, match=message):
        load_case(source)
