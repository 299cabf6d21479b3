"""One service for many buses."""

import json

import pytest

import peeropf
from benchmarks.optima import OPTIMA, gap
from bus_node.config.file import load_config
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from tests.bus_node.service.harness import configs_of
from tests.commands import command

CRASH = {"kind": "crash", "area": 2, "at_round": 20, "seconds": 0.05, "keep_state": False}


def simulate(case="case30", **options):
    return peeropf.solve(case, runtime="simulate", **options)


def table(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "areas.csv").write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    ("name", "areas", "most"),
    [("case118", 3, 80), ("pglib_opf_case73_ieee_rts", "area", 80), ("case300", 4, 120)],
)
def test_areas_reach_the_optimum_in_few_rounds(name, areas, most):
    result = simulate(name, areas=areas)
    assert result.solved
    assert gap(result.cost, OPTIMA[name]) <= 1e-4
    assert result.rounds <= most
    assert sorted(bus for buses in result.areas.values() for bus in buses) == sorted(
        bus.bus for bus in result.buses
    )


@pytest.mark.parametrize("areas", [1, 2, 13, 14, "zone"])
def test_any_number_of_areas_will_do(areas):
    result = simulate("case14", areas=areas)
    assert len(result.areas) == (1 if areas == "zone" else areas)
    assert result.solved
    assert gap(result.cost, OPTIMA["case14"]) <= 1e-4


def test_areas_that_are_not_connected_mix_with_lone_buses_alike_in_both_runtimes(tmp_path):
    path = table(tmp_path, "bus,area\n1,a\n2,a\n13,a\n14,a\n4,b\n7,b\n8,b\n5,\n")
    simulated, real = simulate("case14", areas=path), peeropf.solve("case14", areas=path, tls=True)
    assert real.solved
    assert gap(real.cost, OPTIMA["case14"]) <= 1e-4
    assert (real.rounds, real.messages, real.buses) == (
        *(simulated.rounds, simulated.messages, simulated.buses),
    )


def test_an_area_that_loses_its_state_and_a_lossy_network_end_solved():
    faults = [CRASH, {"kind": "loss", "rate": 0.3}, {"kind": "slow", "area": "1", "ms": 1}]
    result = peeropf.solve("case118", areas=3, faults=faults, runtime="simulate")
    assert result.solved
    assert gap(result.cost, OPTIMA["case118"]) <= 1e-4
    assert result.faults.events[0].buses == result.areas["2"]
    assert min(result.faults.dropped, result.faults.delayed) > 0


def test_a_fault_at_a_bus_strikes_its_whole_area():
    cut = {"kind": "partition", "buses": [1], "at_round": 5}
    result = simulate(areas="area", faults=[cut], peer_timeout=1)
    assert result.status == "unreachable"
    assert set(result.faults.events[0].buses) == set(result.areas["1"])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("\ufeffBus;Area;Remark\r\n1;São Paulo;x\r\n\r\n2,0; são paulo \r\n;;\r\n", "utf-8"),
        ("My areas, by hand\n\nbus;area\n1;São Paulo\n2;São Paulo", "utf-8"),
        ("1,São Paulo\n2,São Paulo\n", "utf-8"),
        ("1;São Paulo\n2;São Paulo\n", "cp1252"),
        ("bus_number,area_number\n1,São Paulo\n2,São Paulo\n", "utf-8"),
        (",bus,area,zone\n0,1,São Paulo,a\n1,2,São Paulo,b\n", "utf-8"),
        (",zone\n1,São Paulo\n2,São Paulo\n3,\n", "utf-8"),
        ("sep=;\nAREA;BUS\nSão Paulo;1\nSão Paulo;2\n", "cp1252"),
        ("bus,area\n1,São Paulo\n2,Sa\u0303o Paulo", "utf-8"),
        ('bus\tarea\r1\t"São Paulo"\r2\tSão Paulo\r1\tSão Paulo', "utf-16"),
    ],
)
def test_the_table_is_read_as_people_save_it(text, encoding, tmp_path):
    result = simulate("case9", areas=table(tmp_path, text, encoding), rounds=1)
    assert result.areas == {"sao-paulo": (1, 2)}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("bus,area\n1,a\n77,a", "row 3, bus: case9 has no bus 77"),
        ("bus,area\n1,a\n\n1,b", "row 4, bus: bus 1 is already in area a"),
        ("bus,area\none,a", "row 2, bus: expected a number, got 'one'"),
        ("bus,area\n1,a b\n2,a-b", "row 3, area: 'a-b' is too like 'a b'"),
        ("bus,area\n1,../..", "row 2, area: '../..' has no letter or digit"),
        ("bus,area\n1,a,x", "row 2: a cell has no heading"),
        ("bus,owner,x\n1,a,b", "must name the column `area`"),
        ("bus,area\n", "there is no bus below the headings"),
        ("bus;area\n1.104;a", "row 2, bus: '1.104' may be 1.104 or 1104"),
        ("", "the table is empty"),
        ("PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_bad_table_is_named_by_its_row(text, complaint, tmp_path):
    with pytest.raises(peeropf.InputError, match=complaint):
        simulate("case9", areas=table(tmp_path, text))


@pytest.mark.parametrize("verb", ["solve", "split", "inspect", "compare"])
def test_a_choice_that_gives_one_area_says_so(verb, tmp_path):
    flags = {"solve": ["--runtime=simulate"], "split": ["--out", tmp_path]}.get(verb, [])
    run = command(verb, "case9", "--areas", "zone", *flags)
    assert "--areas zone gives one area, so no messages" in run.stdout + run.stderr


@pytest.mark.parametrize(("text", "words"), [("1,\n2,", "no area"), ("1,a", "8 buses alone")])
def test_so_does_a_table(text, words, tmp_path):
    assert words in simulate("case9", areas=table(tmp_path, text), rounds=1).warnings[0]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"areas": 0}, "from 1 to 30"),
        ({"areas": "zones"}, "`area`, `zone`, a number or a CSV file"),
        ({"areas": 2, "method": "paper"}, "not for --method paper"),
        ({"areas": "area", "faults": [CRASH | {"area": 9}]}, "no area 9; the areas are 1, 2, 3"),
        ({"areas": "area", "faults": [{"kind": "loss", "rate": 1, "lines": [[1, 2]]}]}, "one area"),
    ],
)
def test_what_cannot_be_done_with_areas_is_said(options, complaint):
    with pytest.raises(peeropf.InputError, match=complaint):
        simulate(**options)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('area = "1"', 'area = "North Side"', "area: .* small letters, digits and hyphens"),
        ("number = 2\n", "number = 1\n", "bus, number: 1 is given 2 times"),
        ("p_max_mw = 80.0", "p_max_mw = -1", r"1st \[\[bus\]\], 1st \[\[generator\]\], p_min_mw"),
    ],
)
def test_a_slip_in_an_areas_file_is_named(old, new, complaint, lay_out):
    path = lay_out(configs_of("case30", areas="area"))[1] / "bus.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(peeropf.InputError, match=complaint):
        load_config(path.parent)


def test_inspect_and_the_report_show_the_partition(tmp_path):
    summary = json.loads(command("inspect", "case30", "--areas", "area", "--json").stdout)
    assert [(area["name"], area["buses"]) for area in summary["areas"]] == [
        *(("1", 11), ("2", 10), ("3", 9))
    ]
    assert (
        sum(area["tie_lines"] for area in summary["areas"]) == 2 * len(summary["tie_lines"]) == 14
    )

    peeropf.write_results(simulate(areas="area"), "case30", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.count('<circle class="area"') == 30
    assert "tie line (7)" in page


def test_nearly_as_many_areas_as_buses_leaves_none_empty():
    grid = grid_for(peeropf.load_case("case2869pegase"), Options(areas=2000))
    assert (len(grid.areas), sum(map(len, grid.areas.values()))) == (2000, 2869)
