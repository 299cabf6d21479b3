"""What people read of a run with outages: its summary, files and report."""

import csv

import pytest
from msgspec.structs import replace

import peeropf
from launcher.cases.interpret import interpret
from launcher.output import report, wording
from launcher.output.terminal import print_summary
from tests.launcher.watch.browsing import Page
from tests.paths import ROOT

PATH = ROOT / "examples/valley6.m"
VALLEY = peeropf.load_case(PATH)
GRID = interpret(VALLEY)
NAME = "=<img src=x>, gorge"
SHOWN = "input:checked + label + div"


def solve(case=VALLEY, **options):
    return peeropf.solve(case, runtime="simulate", **options)


def written(result, folder, case=VALLEY):
    """Write the results, and give the rows of each CSV file by its name."""
    peeropf.write_results(result, case, folder)
    return {x.stem: [*csv.DictReader(x.read_text().splitlines())] for x in folder.glob("*.csv")}


@pytest.fixture(scope="module")
def gorge(tmp_path_factory):
    path = tmp_path_factory.mktemp("outages") / "gorge.csv"
    path.write_text(f'outage,line\nmill,5\n"{NAME}",2\n')
    return path


@pytest.fixture(scope="module")
def everything():
    return solve(outages="all", redispatch=0.1, shed_price=200)


def test_the_summary_gives_the_cost_of_security_and_its_cause(gorge, capsys):
    result = solve(outages=str(gorge))
    print_summary(result, GRID)
    text, extra = capsys.readouterr().out, result.cost - solve().cost
    assert f"survives 2 outages, for {extra:,.2f}/h (13.2%) over the plain optimum of 5,177" in text
    assert f"1 constrains the dispatch: {NAME} (flow of branch 3)" in text
    assert "mill" not in text
    odd = replace(result, outages=tuple(replace(x, outage="a\x1b[2J\nb") for x in result.outages))
    print_summary(odd, GRID)
    assert "\x1b" not in capsys.readouterr().out


def test_security_that_is_free_or_of_unknown_cost_is_called_so(gorge):
    result = solve(outages=str(gorge), redispatch=0.2)
    facts = wording.facts(result, GRID)
    assert facts["Security"] == "survives 2 outages, at no more than the plain optimum"
    assert facts["Outages"] == "none constrains the dispatch"
    assert "not known" in wording.facts(replace(result, plain_cost=None), GRID)["Security"]


def test_the_outages_that_are_named_are_all_that_matter(everything, tmp_path):
    rows = written(everything, tmp_path / "out")["outages"]
    named = [row["outage"] for row in rows if row["top_price"]]
    assert (named, len(rows)) == (["generator 3", "generator 1", "line 4"], 10)
    assert rows[2]["limits"] == "flow of branch 6, redispatch_down of generator 3"
    (path := tmp_path / "named.csv").write_text("line,generator\n4,\n,1\n,3\n")
    alone = solve(outages=str(path), redispatch=0.1, shed_price=200)
    assert alone.total_cost == pytest.approx(everything.total_cost, rel=1e-4)
    shed = sum(float(row["shed_cost"]) for row in rows)
    assert everything.cost + shed == pytest.approx(everything.total_cost)
    assert f"or {everything.total_cost:,.2f} with all that is shed" in wording.cost(everything)


def test_the_files_keep_the_intact_grid_apart_from_the_outages(everything, tmp_path):
    files = written(everything, tmp_path)
    assert (len(files["buses"]), len(files["outage_buses"]), "shed" in files) == (6, 60, False)
    assert {row["outage"] for row in files["outage_shed"]} == {"generator 1", "generator 3"}
    solved = peeropf.load_case(tmp_path / "solved_case.m")
    assert solved.gen[:, 1].tolist() == [each.p_mw for each in everything.generators]
    assert (solved.bus[:, 2] == VALLEY.bus[:, 2]).all() and solved.branch[:, 10].all()
    assert len(files["worst_loadings"]) == 7
    for line in files["worst_loadings"]:
        own = [x for x in files["branches"] + files["outage_branches"] if x["row"] == line["row"]]
        worst = max(own, key=lambda row: float(row["loading"]))
        assert line["worst_loading"] == worst["loading"]
        assert (line["outage"], line["intact_loading"]) == (worst["outage"], own[0]["loading"])
    peeropf.write_results(solve(), VALLEY, tmp_path, overwrite=True)
    assert not [*tmp_path.glob("outage*"), *tmp_path.glob("worst*")]


def test_each_period_has_its_outages_and_their_names_stay_text(gorge, tmp_path):
    (profile := tmp_path / "day.csv").write_text("period,load_scale\nnight,0.6\nnoon,1\nbad,3\n")
    day = solve(outages=str(gorge), profile=profile)
    files, facts = written(day, tmp_path / "out"), wording.facts(day, GRID)
    assert "up to" in facts["Security"] and facts["Security"].endswith("in period noon")
    causes = [(x["period"], x["outage"]) for x in files["outages"] if x["top_price"]]
    assert causes == [("noon", f"'{NAME}"), ("night", f"'{NAME}")]
    assert len({(row["period"], row["outage"]) for row in files["outage_buses"]}) == 6
    assert [bool(row["security_cost"]) for row in files["periods"]] == [True, True, False]
    text = (tmp_path / "out/report.html").read_text()
    assert ("<img" in text, text.count('<svg class="network')) == (False, 9)


def test_an_outage_that_splits_the_grid_has_its_map(tmp_path):
    (path := tmp_path / "cut.csv").write_text("outage,line\ncut,3\ncut,7\n")
    result = solve(outages=str(path), redispatch=0.5, shed_price=200)
    (row,) = written(result, tmp_path / "out")["outages"]
    assert float(row["shed_mw"]) == pytest.approx(20, abs=0.01)
    text = (tmp_path / "out/report.html").read_text()
    assert "it sheds 20.00 MW, at bus 6" in text
    assert text.count('<g data-bus="6" class="dark"') == 1


def test_an_unsolved_run_claims_no_security(tmp_path):
    result = solve(outages="lines", max_rounds=20)
    files, facts = written(result, tmp_path), wording.facts(result, GRID)
    assert (facts["Security"], "Outages" in facts) == ("not confirmed, against 7 outages", False)
    assert {row["top_loading"] for row in files["outages"]} == {""}
    assert {row["verified"] for row in files["outage_buses"]} == {"false"}
    assert "worst_loadings" not in files


def test_the_true_loads_overrun_names_its_outage(gorge):
    result = solve(outages=str(gorge), hide_loads=1, noise_seed=1)
    assert f"p.u. after {NAME}: " in wording.facts(result, GRID)["Loads"]


@pytest.mark.slow
def test_a_pandapower_network_keeps_its_names(tmp_path):
    from pandapower.networks import case9

    net = case9()
    net.line["max_loading_percent"] = 70.0
    files = written(solve(net, outages="lines"), tmp_path, net)
    assert "flow of line " in files["outages"][0]["limits"]
    assert {row["element"] for row in files["worst_loadings"]} == {"line"}


@pytest.mark.slow
def test_a_click_shows_the_map_of_any_outage(everything, browser, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MOST_AFTER_OUTAGES", 5 * len(GRID.buses))
    peeropf.write_results(everything, VALLEY, tmp_path / "out")
    page = Page(browser, (tmp_path / "out/report.html").as_uri())
    assert page.texts("label.binds") == ["line 4", "generator 1", "generator 3"]
    in_full = []
    for index, state in enumerate(everything.states, start=1):
        browser.find_element("css selector", f"label[for=period-{index}]").click()
        assert page.box(f"{SHOWN} svg")[2] == 1000
        assert page.count(f"{SHOWN} path.open") == len(state.open_lines)
        assert page.count(f"{SHOWN} .struck") == 3 - len(state.generators)
        if signs := page.texts(f"{SHOWN} .sign"):
            assert [*map(float, signs)] == pytest.approx([x.price_p for x in state.buses], abs=0.5)
            in_full.append(state.outage)
    assert page.texts(f"{SHOWN} .powers")[2] == "▼25 (85 shed)"
    assert in_full == [None, "line 1", "line 2", "line 4", "generator 1", "generator 3"]
