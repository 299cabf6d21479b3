"""PSS/E RAW and PowerModels' JSON: each record is modelled, or else refused by name."""

import math
import random
import re
from pathlib import Path

import numpy as np
import pytest

import peeropf
from bus_node.devices.control.table import Control
from bus_node.errors import InputError
from launcher.cases import columns as c
from launcher.cases import limits
from launcher.cases.case import labels_of, origin_of
from launcher.cases.omissions import omissions_of
from launcher.cases.reading import fields
from launcher.cases.reading.exchange import network as through_powerio
from launcher.cases.reading.load import Reading
from launcher.cases.summary import Summary
from tests.launcher.cases.exchanged import as_json, network, raw

STAR = ["1,7,9,'1',1,1,1,0.002,-0.01,2,'T3',{}", "0.02,0.2,100,0.04,0.1,100,0.04,0.16,100"]
STAR += ["1.05,0,0,70,0,0", "1,0,0,50,0,0,1,7,1.05,0.95,1.1,0.9,5", "0.98,0,30,20,0,0"]
LINK = ["'Link',{},5,40,100", "1,2", "7,2"]
VSC = ["'Cable',{},0.5", "1,1,1,100", "7,2,1,20"]


def read(text, name="grid.raw"):
    data = text if isinstance(text, bytes) else text.encode()
    return fields.assemble("grid", Reading().data(Path(name), data))


def filled(lines, status):
    return [each.format(status) for each in lines]


def tables(case):
    found = (case.bus, case.gen, case.branch, case.gencost, case.dcline, case.storage)
    return [None if each is None else each.tolist() for each in found], labels_of(case).controls


def test_a_raw_file_gives_its_tables_and_ranges():
    case = read(raw())
    assert case.bus_names == ("North, 1/2", "Middle", "Town", "Works")
    assert case.bus[2].tolist() == [7, 1, 65, 21, 0.5, 8, 2, 1, 0, 110, 1, 1.06, 0.94]
    assert case.bus[3, c.PD] == 0
    assert case.gen[0, :10].tolist() == [1, 50, 0, 90, -70, 1, 100, 1, 150, 5]
    assert case.branch[:, :11] == pytest.approx(
        np.array(
            [
                [1, 2, 0.01, 0.08, 0.04, 120, 130, 140, 0, 0, 1],
                [2, 7, 0, 0.1, 0, 95, 96, 97, 1.025, 0, 1],
                [7, 9, 0.01, 0.15, 0, 0, 0, 0, 1, 2, 1],
            ]
        )
    )
    assert labels_of(case).controls == (
        (2, Control(2, tap_min=0.9, tap_max=1.1, tap_step=pytest.approx(0.0125))),
        (7, Control(3, shift_min_deg=-15, shift_max_deg=25)),
    )
    assert (case.gencost, case.warnings, case.flow_limit) == (None, (), "S")


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: re.sub(r"(?m)^0 /.*", "0", text),
        lambda text: re.sub(r"(?m)^0 /.*", lambda end: " " + end[0].split(",")[0].lower(), text),
        lambda text: re.sub(r"(?m)^([1-9].*)", r"\1 / BEGIN LOAD DATA", text),
        lambda text: text.replace("1,2,'1'", "1,-2,'1'"),
        lambda text: text.replace("7,'1',1,0.5,8", "7 '1' 1 0.5 8"),
        lambda text: text[: text.index("0 / END OF AREA")] + "Q",
        lambda text: text.removesuffix("Q\n"),
        lambda text: "@! IC, SBASE\n" + text.replace("\n", "\r"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    ],
)
@pytest.mark.parametrize("name", ["grid.RAW", "piped"])
def test_other_spellings_give_the_same(respell, name):
    assert tables(read(respell(raw()), name)) == tables(read(raw()))


@pytest.mark.parametrize("revision", [34, 35])
def test_later_revisions_with_a_breaker_and_a_loads_own_generation(revision):
    wide = ["GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA"]
    unit = "1,'1',0,0,9,-9,1,0," + "0," * (revision == 35) + "100,0,1,0,0,1,1,100,80,3"
    line = "1,2,'1',0.01,0.1,0,'name',11,12,13" + ",0" * 13 + ",1"
    lines = [f"0,100,{revision}", "", "", *wide, "1,'a',110,3", "2,'b',110,1", "3,'c',110,1", "0"]
    lines += ["3,'1',1,1,1,10,5,0,0,0,0,1,1,0,3,1,1", "0", "0", unit, "0", line, "0"]
    lines += ["2,3,'@1',0.0002,40" + ",0" * 11 + ",1", "1,3,'@2',0.0002" + ",0" * 13, "0", "Q"]
    case = read("\n".join(lines))
    assert case.bus[2, [c.PD, c.QD]].tolist() == [7, 4]
    assert case.gen[0, [c.PMAX, c.PMIN]].tolist() == [80, 3]
    assert case.branch[:, [c.F_BUS, c.T_BUS, c.BR_X, c.RATE_A, c.BR_STATUS]].tolist() == [
        [1, 2, 0.1, 11, 1],
        [2, 3, 0.0002, 40, 1],
        [1, 3, 0.0002, 0, 0],
    ]


def test_limits_that_a_generator_leaves_out_are_those_of_psse():
    row = read(raw(generator=["9,'1',0,0,,-4"])).gen[2]
    assert row[[c.QMAX, c.QMIN, c.PMAX, c.PMIN]].tolist() == [9999, -4, 9999, -9999]


@pytest.mark.parametrize(
    ("status", "closed"), [(1, [1, 1, 1]), (0, [0, 0, 0]), (2, [1, 0, 1]), (4, [0, 1, 1])]
)
def test_three_windings_meet_at_a_star_point(status, closed):
    case = read(raw(transformer=filled(STAR, status)))
    legs = case.branch[3:]
    assert legs[:, [c.F_BUS, c.T_BUS, c.RATE_A, c.TAP, c.SHIFT]].tolist() == [
        [1, 10, 70, 1.05, 0],
        [7, 10, 50, 1, 0],
        [9, 10, 20, 0.98, 30],
    ]
    z = legs[:, c.BR_R] + 1j * legs[:, c.BR_X]
    assert z + np.roll(z, -1) == pytest.approx([0.02 + 0.2j, 0.04 + 0.1j, 0.04 + 0.16j])
    assert legs[:, c.BR_STATUS].tolist() == closed
    assert case.bus[0, [c.GS, c.BS]] == pytest.approx(np.array([0.2, -1]) * closed[0])
    assert [(bus, x.row) for bus, x in labels_of(case).controls[2:]] == [(7, 5)] * closed[1]
    assert (labels_of(case).added, Summary(case).errors) == ({10: 1}, ())


@pytest.mark.parametrize("status", [0, 1])
def test_unequal_line_shunts_and_loads_of_constant_admittance_are_kept(status):
    line = f"1,2,'2',0.01,0.1,0.04,0,0,0,0.001,0,0.004,0.03,{status}"
    case = read(raw(branch=[line], load=["9,'2',1,1,1,4,3,0,0,2,-1"]))
    assert (case.branch[1, c.BR_B], case.branch_g[1]) == pytest.approx((0.04, 0.002))
    assert case.bus[1, [c.GS, c.BS]] == pytest.approx([0.3 * status, 3 * status])
    assert case.bus[3, c.PD : c.BS + 1].tolist() == [4, 3, 2, -1]
    assert any("branch rows 2: " in each for each in case.warnings) == status
    assert not list(omissions_of(case))


def test_a_two_terminal_line_may_carry_up_to_its_schedule_with_its_loss_there():
    (row,) = read(raw(two_terminal=filled(LINK, 1))).dcline
    assert row[[0, 1, 2, 9, 10]].tolist() == [1, 7, 1, 0, 40]
    assert row[15] + row[16] * 40 == pytest.approx(5 * (40 / 100) ** 2)


CORRECTED = ["1,7,0,'1',1,1,1,0,0,2,'T',{}", "0,0.1", "1,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,1", "1"]


@pytest.mark.parametrize(
    ("name", "section", "lines"),
    [
        ("vsc", "vsc", VSC),
        ("converters", "two_terminal", LINK),
        ("facts", "facts", ["'Statcom',7,0,{}"]),
        ("induction_machine", "induction", ["9,'M',{},1"]),
        ("switched_shunt", "switched", ["9,1,0,{},1.05,0.95,0,100,'',6,2,6"]),
        ("voltage_depend_loads", "load", ["9,'2',{},1,1,4,3,1,0,0,0"]),
        ("wmod", "generator", ["9,'W',0,0,5,-5,1,0,9,0,1,0,0,1,{},100,9,0,1,1,0,1,0,1,0,1,2,0.9"]),
        ("impedance_correction", "transformer", CORRECTED),
    ],
)
def test_what_is_not_modelled_is_refused_by_its_record_if_in_service(name, section, lines):
    def text(status):
        return raw(impedance=["1,0.9,1.1,1.1,0.9"], **{section: filled(lines, status)})

    assert not list(omissions_of(read(text(0))))
    (found,) = omissions_of(read(text(1)))
    line = text(1).splitlines().index(lines[0].format(1)) + 1
    assert found.name == name
    assert f"(line {line}: {lines[0][:4]}" in found.words


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (raw(multi_terminal=["'Ring',2,2,1,1"]), "bus_dc"),
        (raw(gne=["'G','model',1,7"]), "gne"),
        (raw().replace("Q\n", "1,'Yard',0,0,0.1\nQ\n"), "substation"),
        (raw().replace("'1',1,2,1,", "'1',1,7,1,"), "unread"),
    ],
    ids=lambda value: value[:20],
)
def test_other_records_are_refused_whatever_their_status(text, name):
    assert [each.name for each in omissions_of(read(text))] == [name]


def test_two_windings_with_a_status_of_three_are_refused_and_else_open():
    case = read(raw().replace("'T2',1", "'T2',2"))
    (found,) = omissions_of(case)
    assert (found.name, case.branch[2, c.BR_STATUS]) == ("unread", 0)
    assert "line 24: 7,9,0" in found.words


def test_a_locked_switched_shunt_is_a_fixed_one():
    case = read(raw(switched=["9,0,0,1,1.05,0.95,0,100,'',6,2,6"]))
    assert (case.bus[3, c.BS], list(omissions_of(case))) == (6, [])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 33,", " 30,", "line 1: its revision is 30"),
        ("0, 100.0", "1, 100.0", "line 1: it only changes another case"),
        ("60,20", "60,2O", 'line 9: in this LOAD record, field 6 "2O"'),
        ("1,2,'1'", "1,4,'1'", "line 18: in this BRANCH record, .*unknown bus 4"),
        ("9,'Works'", "7,'Works'", "line 7: in this BUS record, .*7"),
        ("0,0.1,100\n", "", "line 2[04]: .*TRANSFORMER record"),
        ("0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA\n", "", "line 13: .*out of place"),
        ("7,'2',1", "7,'2,1", "line 10: a quotation mark is not closed"),
        ("7,'2',1", "0,'2',1", "it has 3 loads, but powerio reads 1"),
    ],
)
def test_a_faulty_raw_file_is_refused_with_its_place(old, new, message):
    with pytest.raises(InputError, match=f"grid.raw.*{message}"):
        read(raw().replace(old, new))


def test_a_faulty_value_is_named_by_its_line():
    (error,) = Summary(read(raw().replace("100,30,0", "100,30,31"))).errors
    assert "grid.raw, line 16: gen row 2" in error


def test_a_raw_file_is_solved_for_losses_or_given_costs_by_a_script(tmp_path):
    (tmp_path / "grid.raw").write_text(raw(vsc=filled(VSC, 1)))
    options = {"runtime": "simulate", "ignore": ["vsc"]}
    with pytest.raises(InputError, match=r"no generator costs.*loadcase.*--objective losses"):
        peeropf.solve(tmp_path / "grid.raw", **options)
    least = peeropf.solve(tmp_path / "grid.raw", objective="losses", **options)
    script = "mpc = loadcase('grid.raw');\nmpc.gencost = [2 0 0 2 3 0; 2 0 0 2 3 0];\n"
    (study := tmp_path / "study.m").write_text(script)
    with pytest.raises(InputError, match=r"'Cable'.*--ignore vsc"):
        peeropf.solve(study, runtime="simulate")
    assert 65.5 < least.cost < 66.5
    assert peeropf.solve(study, **options).cost == pytest.approx(3 * least.cost, rel=1e-4)
    assert labels_of(peeropf.load_case(study)) == labels_of(read(raw()))
    study.write_text(script + "mpc.branch(1, :) = [];")
    changed = peeropf.load_case(study)
    assert not labels_of(changed).controls
    assert any("ranges in" in each for each in changed.warnings)


def test_a_raw_files_tap_is_steered_onto_one_of_its_positions():
    fixed, steered = (
        peeropf.solve(read(raw()), objective="losses", runtime="simulate", control=control)
        for control in (None, "taps")
    )
    position = (steered.table("branches")["tap"][1] - 0.9) / 0.0125
    assert position == pytest.approx(round(position), abs=1e-6)
    assert steered.solved
    assert steered.cost < fixed.cost - 0.01


def test_json_gives_its_tables_in_matpowers_units():
    case = read(as_json(), "ring.json")
    assert case.bus[2, c.PD : c.BS + 1] == pytest.approx([60, 20, 0.5, 5])
    assert case.gen[:, c.PMAX].tolist() == [100, 30]
    assert case.gencost == pytest.approx(
        np.array([[2, 0, 0, 3, 0.1, 20, 7, 0], [1, 0, 0, 2, 0, 0, 30, 450]])
    )
    assert case.branch[0, [c.BR_B, c.RATE_A]].tolist() == [0.04, 75]
    # The ratio counts although the file calls this branch no transformer.
    assert case.branch[1, c.TAP :] == pytest.approx([1.05, 5.729578, 1, -28.64789, 28.64789])
    assert case.warnings == ()


def test_json_has_batteries_dc_lines_ranges_and_endless_limits():
    data = network()
    battery = {"index": 4, "storage_bus": 3, "ps": 0, "qs": 0, "energy": 0.1, "energy_rating": 0.4}
    battery |= {"charge_rating": 0.2, "discharge_rating": 0.3, "charge_efficiency": 0.9}
    battery |= {"discharge_efficiency": 0.8, "qmin": -0.1, "qmax": 0.2, "r": 0.01, "x": 0}
    data["storage"]["4"] = battery | {"p_loss": 0.02, "q_loss": 0, "status": 1}
    link = {"index": 1, "f_bus": 1, "t_bus": 3, "br_status": 1, "loss0": 0.02, "loss1": 0.1}
    link |= {"pminf": -0.2, "pmaxf": 1, "pmint": -0.7, "pmaxt": 1, "mp_pmax": 3}
    link |= {"qminf": -0.1, "qmaxf": 0.3, "qmint": 0, "qmaxt": None}
    data["dcline"]["1"] = link | {"model": 2, "ncost": 2, "cost": [100, 0]}
    data["branch"]["2"] |= {"tm_min": 0.9, "tm_max": 1.1, "ta_min": 0, "ta_max": math.pi / 6}
    data["gen"]["1"] |= {"qmin": None, "qmax": math.inf, "index": 10}
    case = read(as_json(data | {"time_elapsed": 0.5}), "ring.json")
    assert case.storage[0] == pytest.approx(
        [3, 0, 0, 5, 20, 10, 15, 0.9, 0.8, math.inf, -5, 10, 0.01, 0, 1, 0, 1]
    )
    assert case.dcline[0, 9:] == pytest.approx([-10, 40, -15, 5, -math.inf, 0, 1, 0.1])
    assert case.dclinecost.tolist() == [[2, 0, 0, 2, 2, 0]]
    assert case.branch_oltc_pst == pytest.approx(np.array([[1, 1, 0, 0], [0.9, 1.1, 0, 30]]))
    assert case.gen[1, [c.GEN_BUS, c.QMAX, c.QMIN]].tolist() == [1, math.inf, -math.inf]
    assert (case.time_elapsed, case.storage_extra) == (0.5, None)
    data["storage"]["4"] |= {"stationary_energy_outflow": 0.1, "self_discharge_rate": 0.2}
    assert read(as_json(data), "ring.json").storage_extra.tolist() == [[math.inf, 0, 5, 0.2]]


def test_json_that_is_not_modelled_is_refused_or_warned_of():
    data = network() | {"switch": {"1": {"f_bus": 1}}, "own": {"1": {"size": 2}}}
    data["branch"]["2"]["c_rating_a"] = 2
    case = read(as_json(data), "ring.json")
    assert [each.name for each in omissions_of(case)] == ["branch_currents", "switch"]
    assert "not used: own" in case.warnings[-1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"pd": 1.2', '"pd": "1.2"', 'load "1": pd must be a number'),
        ('"pd": 1.2', '"pd": NaN', 'load "1": pd must be a number'),
        ('"pd": 1.2,', "", 'load "1" has no pd'),
        ('"load_bus": 3', '"load_bus": 2.5', "load_bus must be a whole number"),
        ('"load_bus": 3', '"load_bus": 8', "unknown bus 8"),
        ('"bus_type": 3', '"bus_type": 5', "bus_type must be 1, 2, 3 or 4"),
        ('"ncost": 3', '"ncost": 2', 'gen "1": cost must hold'),
        ('"2": {', '"1": {', 'key "1" is given twice'),
        ('"dcline": {}', '"dcline": [1]', "dcline must be an object"),
        ('"name"', '"multinetwork": true, "name"', "several networks"),
        ('"per_unit": true,', "", "nor of PowerModels, which would have per_unit"),
        ('"ring"', "[" * 100_000, "too deep a nesting"),
        ('{\n "name"', '// note\n{"name"', "line 1: it is not valid JSON"),
        (as_json(), "[1]", "nor of PowerModels"),
        ('"ring",', '"ring"', "line 3: it is not valid JSON"),
    ],
    ids=lambda value: value[:20],
)
def test_faulty_json_is_refused_with_its_place(old, new, message):
    with pytest.raises(InputError, match=f"ring.json.*{message}"):
        read(as_json().replace(old, new), "ring.json")


FILES = {
    "grid.raw": raw(transformer=filled(STAR, 1), two_terminal=filled(LINK, 1), vsc=filled(VSC, 1)),
    "ring.json": as_json(),
}


@pytest.mark.parametrize("name", FILES)
def test_without_the_extra_the_error_says_how_to_install_it(name, monkeypatch):
    monkeypatch.setattr(through_powerio, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=rf'{name}: it needs .*pip install "peeropf\[formats\]"'):
        read(FILES[name], name)


def test_a_raw_file_may_have_only_so_many_lines():
    with pytest.raises(InputError, match="more than 1,000,000 lines"):
        read(raw() + "\n" * limits.PIECES)


@pytest.mark.parametrize("name", FILES)
def test_a_file_that_is_cut_short_is_refused_unless_nothing_is_lost(name):
    text, whole, refused = FILES[name], read(FILES[name], name), 0
    for length in range(len(text)):
        try:
            case = read(text[:length], name)
        except InputError:
            refused += 1
        else:
            assert (tables(case), origin_of(case)) == (tables(whole), origin_of(whole))
    assert 0.9 * len(text) < refused < len(text)


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_read_or_refused(name, capfd):
    chance, outcomes = random.Random(46), set()
    junk = ["", "0", "-1", "2", "0.5", "1e308", "-1e999", "1e-320", "9" * 25, "nan", "null", "x"]
    junk += ["'", '"', "/", "\n", "\n0\n", ",", "[]", "{}", "true", "\0", "é", '"\\ud800"']
    for _ in range(400):
        parts = re.split(r"(-?[\d.]+|\n)", FILES[name])
        for _ in range(chance.randint(1, 3)):
            parts[chance.randrange(len(parts))] = chance.choice(junk)
        try:
            outcomes.add("refused" if Summary(read("".join(parts), name)).errors else "read")
        except InputError as error:
            assert name in str(error)
            assert "panic" not in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
    assert capfd.readouterr() == ("", "")
