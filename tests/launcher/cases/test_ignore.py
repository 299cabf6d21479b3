"""What a source holds and the model lacks is refused, unless `--ignore` names it."""

import json
import re
from typing import get_args

import pandas as pd
import pytest
from msgspec.structs import replace

import peeropf
from launcher.cases.case import labels_of
from launcher.cases.interpret import interpret
from launcher.experiments.plan import read_plan
from launcher.run.result import TableName
from tests.commands import command
from tests.feeder import PLAIN, about, feeder, flexible, solved

pytestmark = pytest.mark.filterwarnings("ignore")

SHOP = """mpc.version = '2'; mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.05 0.95; 2 1 5 1 0 0 1 1 0 20 1 1.05 0.95];
mpc.gen = [1 0 0 10 -10 1 10 1 20 -20 0 0 0 0 0 0 0 0 0 0 0];
mpc.branch = [1 2 0 0.02 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 50 0];
"""
BATTERY = "mpc.storage = [2 0 0 0 4 2 2 0.9 0.9 2 0 0 0 0 0 0 1];"
TWO_THINGS = "mpc.if.map = [1 1]; mpc.reserves.req = 5;"
DAY = pd.DataFrame({"load_scale": [1, 0.5]}, index=["first", "second"])


@pytest.fixture
def shop(tmp_path):
    def write(statements=""):
        (path := tmp_path / "shop.m").write_text(SHOP + statements)
        return path

    return write


def lifted(case, names, **options):
    """The refusal prints the flags for exactly these names, and they lift it."""
    with pytest.raises(peeropf.InputError) as refusal:
        solved(case, **options)
    assert re.findall(r"--ignore ([\w-]+)", str(refusal.value)) == names
    result = solved(case, ignore=names, **options)
    assert list(result.ignored) == names
    return result


@pytest.mark.parametrize(
    ("statements", "names"),
    [
        ("mpc.A = [0 0 0 0 1 0]; mpc.l = 0; mpc.u = 0.1;", ["A"]),
        ("mpc.N = [0 0 0 0 1 0]; mpc.Cw = 3;", ["N"]),
        ("mpc.reserves.req = 5;", ["reserves"]),
        ("mpc.softlims.RATE_A.cost = 5;", ["softlims"]),
        ("mpc.svc = [2 1]; mpc.tcsc = [1 2];", ["svc", "tcsc"]),
        ("mpc.branch_currents = 3;", ["branch_currents"]),
        ("mpc.iess = 1;", ["iess"]),
        ("mpc.bus(2, 2) = 3;", ["VA"]),
        ("options = mpoption('opf.flow_lim', 'P');", ["mpoption"]),
        (BATTERY + "mpc.storage(2) = 1.5;", ["storage"]),
        (TWO_THINGS, ["reserves", "if"]),
    ],
)
def test_a_field_that_would_change_the_answer_is_refused(shop, statements, names):
    assert lifted(shop(statements), names).cost == about(250)


@pytest.mark.parametrize(
    ("statements", "words"),
    [
        ("mpc.areas = [1 1]; mpc.author = 'me'; mpc.A = [];", None),
        ("options = mpoption('model', 'AC', 'opf.flow_lim', 'S', 'opf.use_vg', 0);", None),
        ("mpc.ne_branch = [1 2];", "ne_branch"),
        ("mpc.emissions.cap = 3;", "emissions"),
        ("mpc.contracts = {2 'shift'};", "contracts"),
        (BATTERY + "mpc.storage_extra = [100 0 0 0.1];", "--horizon"),
    ],
)
def test_what_its_own_tool_leaves_out_too_gets_at_most_a_warning(shop, statements, words):
    result = solved(shop(statements), ignore="svc")
    assert [words in each for each in result.warnings] == [True] * bool(words)
    assert result.ignored == ()


def test_every_command_refuses_and_takes_the_flag(shop, tmp_path):
    path, flags = shop(TWO_THINGS), ["--ignore", "if", "--ignore", "reserves"]
    summary = json.loads(command("inspect", path, "--json", "--areas", "2").stdout)
    assert summary["needs_ignore"] == ["reserves", "if"]
    assert "--ignore reserves --ignore if" in command("inspect", path).stdout
    for name, *others in (
        ("split", "--out", tmp_path / "split"),
        ("deploy", "--out", tmp_path / "deploy"),
        ("compare",),
        ("solve", "--runtime=simulate", "--json", "--out", tmp_path / "out"),
    ):
        refused = command(name, path, *others, *flags[:2])
        assert refused.returncode == 2 and refused.stderr.endswith("--ignore reserves\n")
        assert (done := command(name, path, *others, *flags)).returncode == 0, done.stderr
    assert json.loads(done.stdout)["ignored"] == ["reserves", "if"]
    assert "--ignore reserves --ignore if" in (tmp_path / "out/solved_case.m").read_text()


def test_so_does_an_experiment(shop, tmp_path):
    shop(TWO_THINGS)
    (path := tmp_path / "study.toml").write_text('cases = ["shop.m", "case9"]\n')
    with pytest.raises(peeropf.InputError, match="--ignore reserves --ignore if"):
        read_plan(path)
    path.write_text(path.read_text() + '[options]\nignore = ["if", "reserves"]')
    assert [grid.ignored for grid in read_plan(path).grids.values()] == [("reserves", "if"), ()]


def test_names_are_taken_as_people_type_them_and_outlast_a_change_of_the_case(shop):
    case = peeropf.load_case(shop(TWO_THINGS)).scaled_load(2)
    assert lifted(case, ["reserves", "if"]).cost == about(500)
    for names in ("if,reserves", {"mpc.if", "RESERVES"}):
        assert solved(case, ignore=names).ignored == ("reserves", "if")
    with pytest.raises(peeropf.InputError, match="--ignore takes names"):
        solved(case, ignore=True)


def with_cells(table, **cells):
    def change(pp, net):
        net[table] = net[table].assign(**cells)

    return change


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (
            lambda pp, net: pp.create_dcline(net, 1, pp.create_bus(net, 20), 1, 1, 0, 1, 1),
            "dcline",
        ),
        (lambda pp, net: pp.create_svc(net, 3, 1, -10, 1.0, 145), "svc"),
        (with_cells("load", const_z_p_percent=100.0), "const_z_p_percent"),
        (with_cells("load", const_i_q_percent=40.0), "const_i_q_percent"),
        (lambda pp, net: pp.create_load(net, pp.create_bus(net, 20), 5), "unsupplied"),
        (lambda pp, net: pp.create_motor(net, pp.create_bus(net, 20), 5, 0.9), "unsupplied"),
        (lambda pp, net: pp.create_impedance(net, 1, 4, 1e3, 1e3, 1, 2e3), "asymmetry"),
        (lambda pp, net: pp.set_user_pf_options(net, trafo_model="pi"), "user_pf_options"),
    ],
)
def test_what_pandapowers_power_flow_would_count_is_refused(pp, change, name):
    change(pp, net := feeder(pp))
    assert lifted(net, [name]).cost == about(PLAIN)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda pp, net: pp.create_dcline(net, 1, 4, 1, 1, 0, 1, 1, in_service=False), None),
        (lambda pp, net: pp.set_user_pf_options(net, trafo_model="t"), None),
        (lambda pp, net: pp.create_asymmetric_load(net, 2, 0.1, 0.1, 0.1), None),
        (lambda pp, net: pp.create_asymmetric_load(net, 2, 0.3), "asymmetric_load 0"),
        (lambda pp, net: pp.create_asymmetric_sgen(net, 2, q_b_mvar=0.1), "asymmetric_sgen 0"),
        (lambda pp, net: pp.control.DiscreteTapControl(net, 0, 0.9, 0.95), "controller 0"),
        (lambda pp, net: pp.create_bus(net, 20), "nothing supplies bus 5"),
        (lambda pp, net: net.bus.pop("max_vm_pu"), "missing for buses 1, 2, 3, 4"),
        (with_cells("load", elasticity=0.2), "load.elasticity"),
        (lambda pp, net: net.update(quota=pd.DataFrame({"mw": [3]})), "quota"),
    ],
)
def test_with_at_most_a_warning_the_answer_passes_its_power_flow(pp, change, words):
    from benchmarks.written_back.judge import faults

    change(pp, net := feeder(pp))
    result = solved(net)
    assert [words in each for each in result.warnings] == [True] * bool(words)
    assert list(faults(net, result)) == []


def test_a_loads_voltage_dependence_is_seen_in_its_dictionary_too(pp):
    from pandapower.converter.pypower import to_ppc

    (net := feeder(pp)).load["const_z_q_percent"] = 50.0
    case = to_ppc(net, init="flat", voltage_depend_loads=True)
    assert lifted(case, ["voltage_depend_loads"]).cost == about(PLAIN)


@pytest.fixture
def battery(pp):
    net = feeder(pp)
    flexible(net, lambda *at, **cells: pp.create_storage(*at, 2, soc_percent=0, **cells), 4, 1)
    net.storage["min_p_mw"] = -1.0
    return net


def test_a_battery_does_not_discharge_in_every_period(battery):
    with pytest.raises(peeropf.InputError, match=r"storage 0.* --horizon"):
        solved(battery, profile=DAY)
    lifted(battery, ["max_e_mwh"], profile=DAY)
    assert solved(battery, profile=DAY, horizon=True).ignored == ()
    battery.storage["in_service"] = False
    assert solved(battery, profile=DAY).ignored == ()
    lifted(battery, ["max_e_mwh"], profile=DAY.assign(**{"storage.in_service:0": 1}))


def test_a_horizon_does_not_drop_a_batterys_losses(battery, shop):
    lifted(shop(BATTERY + "mpc.storage_extra = [100 1 0 0.1];"), ["storage_extra"], horizon=True)
    names = ["efficiency_percent", "self-discharge_percent_per_day"]
    for cells in ((0.95, 13), (95, 13)):
        battery.storage[names] = cells
        (store,) = labels_of(peeropf.load_case(battery)).storage
        assert (store.charge_efficiency, store.discharge_efficiency) == (0.95, 0.95)
        assert (1 - store.self_discharge_per_hour) ** 24 == pytest.approx(0.87)
    assert not any("percent" in each for each in interpret(peeropf.load_case(battery)).warnings)
    for cells in ((1, 0), (100, None)):
        battery.storage[names] = cells
        assert solved(battery, horizon=True).ignored == ()


@pytest.mark.parametrize(
    ("statements", "options", "words"),
    [
        ("mpc.gen(18) = 1;", {"horizon": True}, "RAMP_10"),
        ("mpc.gen(17) = 1;", {"horizon": True}, "RAMP_AGC"),
        ("mpc.gen(18) = 1;", {"horizon": True, "ramp": 0.5}, None),
        ("mpc.gen(18:19) = 9;", {"horizon": True}, None),
        ("mpc.gen(19) = 1;", {}, "RAMP_30"),
    ],
)
def test_a_ramp_that_does_not_count_is_named(shop, statements, options, words):
    warnings = solved(shop(statements), profile=DAY, **options).warnings
    assert [words in each for each in warnings] == [True] * bool(words)


@pytest.mark.parametrize("options", [{}, {"profile": DAY}, {"profile": DAY, "horizon": True}])
def test_a_table_has_its_columns_even_with_no_rows(shop, options):
    case = shop(BATTERY + "mpc.gen(9) = 1; mpc.dcline = [1 2 1 zeros(1, 7) 1 zeros(1, 6)];")
    hiding = {"hide_loads": 0.01, "noise_seed": 1}
    full = peeropf.solve(case, runtime="simulate", shed_price=99, areas=2, **hiding, **options)
    for name in get_args(TableName):
        periods = tuple(replace(each, **{name: ()}) for each in full.periods)
        empty = replace(full, periods=periods, **{name: ()}).table(name)
        assert empty and not any(map(len, empty.values()))
        assert list(empty) == list(full.table(name))
        needs_hours = name == "storage" or (name == "settlement" and full.periods)
        assert all(map(len, full.table(name).values())) or (needs_hours and not full.hours)


@pytest.mark.parametrize(
    "text",
    [
        "Knoten;Gebiet\n1;a\n2;b\n",
        "node,area\n1,a\n2,b\n",
        "bus\toperator\n1\ta\n2\tb\n",
        "owner,bus\na,1\nb,2\n",
        "zone,node\na,1\nb,2\n",
    ],
)
def test_two_columns_are_a_table_of_areas_under_any_headings(shop, tmp_path, text):
    (path := tmp_path / "areas.csv").write_text(text)
    assert solved(shop(), areas=path).areas == {"a": (1,), "b": (2,)}
