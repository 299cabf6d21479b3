"""The outages that are read are those that were meant, or the error says what is wrong."""

import random

import pandas as pd
import pytest

import peeropf
from launcher.cases import columns as c
from launcher.cases import outages
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from launcher.runtimes import capacity
from tests.feeder import feeder, flexible

CASE = peeropf.load_case("case9")


def parts(grid):
    return {name: sorted((x.kind, x.row) for x in own) for name, own in grid.outages}


@pytest.fixture
def read(tmp_path):
    def read(text, case=CASE):
        (path := tmp_path / "outages.csv").write_text(text, encoding="utf-8")
        return grid_for(case, Options(outages=str(path)))

    return read


@pytest.fixture(scope="module")
def net():
    import pandapower as pp

    net = pp.create_empty_network()
    high, far, medium, low = (pp.create_bus(net, kv) for kv in (110, 110, 20, 10))
    pp.create_poly_cost(net, pp.create_ext_grid(net, high), "ext_grid", 20)
    for index in (1, 0, 7):
        pp.create_line(net, high, far, 5 + index, "149-AL1/24-ST1A 110.0", index=index)
    for _ in range(2):
        pp.create_transformer3w(net, far, medium, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_load(net, medium, 5, 1)
    pp.create_load(net, low, 5, 1)
    return net


@pytest.mark.parametrize("seed", range(40))
def test_any_way_to_write_a_list_gives_that_list(read, seed):
    draw, wanted, rows = random.Random(seed), {}, []
    for name in draw.sample(["north", "Süd 2", "=1+1", "7", "a, b; c"], draw.randint(1, 4)):
        lines, unit = draw.sample(range(1, 10), draw.randint(1, 3)), draw.randint(0, 3)
        wanted[name] = sorted([("line", x) for x in lines] + [("generator", unit)] * bool(unit))
        together = [draw.choice([" ", "+", ", ", ",", " and ", ";"]).join(map(str, lines))]
        rows += [(name, cell, "") for cell in draw.choice([together, lines])]
        rows += [(name, "", unit)] * bool(unit)
    draw.shuffle(rows)
    table = pd.DataFrame(rows, columns=["Outage", draw.choice(["line", "Branch"]), "gen"])
    table = table[draw.sample(list(table), 3)]
    text = table.to_csv(sep=draw.choice(",;\t"), index=draw.random() < 0.5)
    assert parts(read(draw.choice(["", "\ufeff", "Winter\n\n"]) + text)) == wanted


def test_a_slip_in_a_name_does_not_split_an_outage(read):
    grid = read("outage,line,trafo\nNorth,2\nnorth.,3E+00\n,5")
    assert parts(grid) == {"North": [("line", 2), ("line", 3)], "line 5": [("line", 5)]}
    assert "trafo are not read" in grid.warnings[-1]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("line\n10", "row 2, line: case9 has no line 10; its branch rows are 1 to 9"),
        ("generator\n0", "has no generator 0"),
        ("line\n2.5", "has no line 2.5"),
        ("line\n2-5", "expected a number"),
        ("line\n1 002", "ambiguous; write 1002 or 1 \\+ 002"),
        ("outage,line\nstorm,", "an outage of nothing"),
        ("line\n", "finds none"),
        ("outage,bus\nstorm,3", "the headings must name `line` or `generator`"),
        ("element,index\nline,3", "are for pandapower networks"),
        ("outage,line\n" + "".join(f"{n},2\n" for n in range(2001)), "at most 2,000"),
    ],
    ids=lambda each: each[:20],
)
def test_a_bad_table_is_refused(read, text, complaint):
    with pytest.raises(peeropf.InputError, match=complaint):
        read(text)


def test_python_gives_a_table_or_a_list():
    rows = [{"outage": "storm", "line": 2}, {"outage": "storm", "generator": 3}]
    for given in (rows, pd.DataFrame(rows), pd.DataFrame(rows).set_index("outage")):
        grid = grid_for(CASE, Options(outages=outages.as_source(given)))
        assert parts(grid) == {"storm": [("generator", 3), ("line", 2)]}
    for given in ([2, 3], [], 7, "no such file", "x" * 5000):
        with pytest.raises(peeropf.InputError, match="outages"):
            peeropf.solve(CASE, outages=given)


@pytest.mark.parametrize("runtime", ["simulate", "processes", "docker"])
def test_more_states_than_fit_in_memory_are_refused(monkeypatch, runtime):
    monkeypatch.setattr(capacity, "free_memory", lambda: 500_000)
    with pytest.raises(peeropf.InputError, match="9 buses with 6 outages need about"):
        peeropf.solve(CASE, outages="lines", runtime=runtime)


def test_a_pandapower_network_goes_by_its_own_indices(read, net):
    case = peeropf.load_case(net)
    assert not case.branch[:, c.RATE_C].any()
    found = parts(read("element,index\nline,1\nLine,7\ntrafo3w,1", case))
    assert (found["line 1"], found["line 7"]) == ([("line", 1)], [("line", 3)])
    assert len(found["trafo3w 1"]) == 3
    assert parts(read("element,index\nline,0", case)) == {"line 0": [("line", 2)]}
    for text in ("line\n1", "element,index,line\n,,1", "element,index\nline,2"):
        with pytest.raises(peeropf.InputError, match=r"`element` and `index`|has no line 2"):
            read(text, case)


def test_a_transformer_fails_with_all_its_windings(net):
    result = peeropf.solve(net, outages="lines", runtime="simulate")
    assert result.solved, result.reason
    assert [each.outage for each in result.outages][3:] == ["trafo3w 0", "trafo3w 1"]


@pytest.mark.parametrize("reactive", [(0, 0), (0, 1), (-1, 0), (-1, 1)], ids=str)
def test_a_dispatchable_load_is_no_generator_that_can_fail(pp, reactive):
    net = feeder(pp)
    flexible(net, pp.create_sgen, 2, 1)
    load = flexible(net, pp.create_load, 3, 1)
    net.load.loc[load, ["min_q_mvar", "max_q_mvar"]] = reactive
    assert list(parts(grid_for(peeropf.load_case(net), Options(outages="generators")))) == [
        "sgen 0"
    ]
