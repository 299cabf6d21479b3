"""pandapower's networks, against its own `runopp`."""

import contextlib
import copy
import json
import sys

import pytest

import peeropf
from launcher.cases.interpret import interpret
from launcher.cases.reading.pandapower.network import from_json
from launcher.reference import central

pytestmark = pytest.mark.filterwarnings("ignore")


def with_a_market(pp, net):
    """Its static generators may be curtailed, at three prices about that of the external grid."""
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.85, 1.1
    for index in net.ext_grid.index:
        pp.create_poly_cost(net, index, "ext_grid", 100)
    for units in (net.sgen, net.gen):
        units["controllable"], units["min_p_mw"], units["max_p_mw"] = True, 0.0, units.p_mw
        units["min_q_mvar"], units["max_q_mvar"] = -0.3 * units.p_mw, 0.3 * units.p_mw
    for index in net.sgen.index:
        pp.create_poly_cost(net, index, "sgen", 60 + 30 * (index % 3))
    return net


def cigre_mv(pp):
    net = with_a_market(pp, pp.networks.create_cigre_network_mv(with_der="pv_wind"))
    net.line["max_loading_percent"] = 100.0
    limits = {"min_p_mw": 0, "max_p_mw": 0.3, "min_q_mvar": 0, "max_q_mvar": 0.2}
    load = pp.create_load(net, 9, 0, controllable=True, **limits)
    pp.create_poly_cost(net, load, "load", -300)
    return net


def renumbered(pp):
    """With iron losses, switches that are open and that join buses, and gaps in every index."""
    net = with_a_market(pp, pp.networks.example_simple())
    pp.create_line(net, 4, 5, 1.0, "NA2XS2Y 1x240 RM/25 12/20 kV", in_service=False)
    pp.toolbox.reindex_buses(net, {index: 70 - 10 * index for index in net.bus.index})
    for table in ("line", "trafo", "sgen"):
        pp.toolbox.reindex_elements(net, table, [40 - 3 * index for index in net[table].index])
    return net


NETWORKS = {
    "case30": lambda pp: pp.networks.case30(),
    "CIGRE MV": cigre_mv,
    "CIGRE LV": lambda pp: with_a_market(pp, pp.networks.create_cigre_network_lv()),
    "Kerber": lambda pp: with_a_market(pp, pp.networks.create_kerber_landnetz_freileitung_1()),
    "open ring": lambda pp: with_a_market(pp, pp.networks.simple_mv_open_ring_net()),
    "renumbered": renumbered,
}


def simulate(case, **options):
    result = peeropf.solve(case, runtime="simulate", **options)
    assert result.solved, result.reason
    return result


@pytest.mark.parametrize("name", ["CIGRE MV", "renumbered"])
def test_a_network_is_left_as_it_was_and_its_json_gives_the_same(pp, name, tmp_path):
    net = NETWORKS[name](pp)
    before, result = copy.deepcopy(net), simulate(net)
    assert pp.toolbox.nets_equal(net, before)
    pp.to_json(net, str(tmp_path / "net.json"))
    assert simulate(tmp_path / "net.json").cost == pytest.approx(result.cost, rel=1e-5)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_answer_is_runopps_under_its_indices(pp, name):
    result = simulate(net := NETWORKS[name](pp))
    # runopp fails at shifts of 150°, which change no flow in these networks.
    pp.runopp(net, numba=False, calculate_voltage_angles=False)
    assert result.cost == pytest.approx(net.res_cost, rel=1e-4)
    voltages = {row.bus: row.vm_pu for row in result.buses if row.bus in net.bus.index}
    assert voltages == pytest.approx(net.res_bus.vm_pu.to_dict(), abs=2e-3)
    near = 1e-3 * net.res_load.p_mw.sum()
    for row in result.generators:
        output = -row.p_mw if row.element == "load" else row.p_mw
        assert output == pytest.approx(net[f"res_{row.element}"].p_mw[row.index], abs=near)
    for row in result.branches:
        theirs = net[f"res_{row.element}"].loc[row.index]
        assert row.p_from_mw == pytest.approx(theirs.iloc[0], abs=near)
        assert row.p_from_mw + row.p_to_mw == pytest.approx(theirs.pl_mw, abs=near / 10)


def test_iron_losses_reach_real_buses_the_central_solver_and_the_solved_case(pp, tmp_path):
    case = peeropf.load_case(renumbered(pp))
    result = peeropf.solve(case)
    assert result.solved and case.branch_g.max() > 0
    assert result.cost == pytest.approx(central.solve(interpret(case)).cost, rel=1e-5)
    peeropf.write_results(result, case, tmp_path)
    assert simulate(tmp_path / "solved_case.m").cost == pytest.approx(result.cost, rel=1e-5)
    assert '"trafo",40,1.0,150.0,0.0,true' in (tmp_path / "branches.csv").read_text()
    assert peeropf.Result.from_json(result.to_json()) == result


def test_its_dictionaries_keep_iron_losses_and_current_limits(pp):
    from pandapower.converter.pypower import to_ppc

    for net in (renumbered(pp), pp.networks.case30()):
        case = peeropf.load_case(to_ppc(copy.deepcopy(net), init="flat"))
        assert simulate(case).cost == pytest.approx(simulate(net).cost, rel=1e-5)
    assert simulate(case).cost == pytest.approx(578.49, abs=0.01)
    assert simulate(case, flow_limit="S").cost == pytest.approx(577.14, abs=0.01)


def test_three_windings_wards_and_impedances(pp):
    net = pp.networks.example_multivoltage()
    net.gen[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.0, 100.0, -50.0, 50.0
    case = peeropf.load_case(net)
    result = peeropf.solve(case, runtime="simulate", rounds=1)
    kinds = [row.element for row in result.branches]
    assert [kinds.count(kind) for kind in ("trafo3w", "xward", "impedance")] == [3, 2, 1]
    assert set(net.bus.index) < {row.bus for row in result.buses}


def test_what_is_left_out_is_named(pp):
    net = with_a_market(pp, pp.networks.simple_four_bus_system())
    plain = simulate(net).cost
    pp.create_dcline(net, 1, 2, 0.1, 1, 0, 1, 1, index=6)
    pp.create_svc(net, 3, 1, -10, 1.0, 145)
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    pp.create_load(net, pp.create_bus(net, 0.4, index=50), 0.1, const_z_p_percent=30, index=8)
    pp.create_poly_cost(net, pp.create_sgen(net, 2, 0.0, controllable=False), "sgen", 1e4)
    result = simulate(net, ignore=["dcline", "svc", "const_z_p_percent", "unsupplied"])
    assert result.cost == pytest.approx(plain, rel=1e-5)
    for words in ("(dcline)", "svc 0", "controller 0", "of load 8", "bus 50", "cost of sgen 2"):
        assert sum(words in warning for warning in result.warnings) == 1, words


def test_a_json_file_imports_nothing_that_it_names(pp, tmp_path, monkeypatch):
    (tmp_path / "stranger.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "stranger", "_class": "Thing", "_object": "{}"}
    net = pp.networks.simple_four_bus_system()
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    document = json.loads(pp.to_json(net).replace("pandapower.control.controller", "stranger"))
    document["_object"]["extra"] = thing
    (path := tmp_path / "net.json").write_text(json.dumps(document))
    assert "controller 0" in peeropf.load_case(path).warnings[0]
    assert "stranger" not in sys.modules
    path.write_text(json.dumps(document)[:-30])
    with pytest.raises(peeropf.InputError, match=r"net\.json: not valid JSON"):
        peeropf.load_case(path)


def wrapped(module, kind, inside, **more):
    return {"_module": module, "_class": kind, "_object": inside, **more}


def hiding_places(thing, depth=2):
    """It, within every nesting of the containers that pandapower's decoder opens."""
    yield thing
    for inner in hiding_places(thing, depth - 1) if depth else ():
        text, table = json.dumps(inner), {"columns": ["a"], "index": [0], "data": [[inner]]}
        yield wrapped("numpy", "array", [inner], dtype="object")
        yield wrapped("builtins", "tuple", [inner])
        for contents in ({"bus": inner}, [["bus", inner]], text, [["bus", text]]):
            yield wrapped("pandapower.auxiliary", "pandapowerNet", contents)
        yield wrapped("pandas.core.frame", "DataFrame", json.dumps(table), orient="split")
        curve = json.dumps({"x_vals": inner, "y_vals": [], "index": 0})
        yield wrapped("pandapower.control.util.characteristic", "SplineCharacteristic", curve)


def test_no_nesting_makes_a_file_import_anything(pp, tmp_path, monkeypatch):
    (tmp_path / "intruder.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(pp.networks.simple_four_bus_system()))
    (path := tmp_path / "net.json").write_text(json.dumps(document))
    from_json(path.read_text(), "net.json")
    pairs = [["_module", "intruder"], ["_class", "Thing"], ["_object", "{}"]]
    as_pairs = wrapped("pandapower.auxiliary", "pandapowerNet", pairs)
    by_type = document["_object"]["load"] | {
        "dtype": {"name": "string[pyarrow]"},
        "engine": "pyarrow",
    }
    things = [*hiding_places(dict(pairs)), *hiding_places(as_pairs), by_type]
    sought = []
    spy = type("Spy", (), {"find_spec": staticmethod(lambda name, *_: sought.append(name))})
    monkeypatch.setattr(sys, "meta_path", [spy, *sys.meta_path])
    for start in range(0, len(things), 10):
        extras = {f"extra_{n}": thing for n, thing in enumerate(things[start : start + 10])}
        text = json.dumps(document | {"_object": document["_object"] | extras})
        with contextlib.suppress(peeropf.InputError):
            from_json(text, "net.json")
    assert sought == []


def test_a_file_of_an_older_pandapower_may_hold_a_controller(pp, tmp_path):
    net = with_a_market(pp, pp.networks.simple_four_bus_system())
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    net.version = net.format_version = "3.0.0"
    pp.to_json(net, str(tmp_path / "net.json"))
    assert "controller 0" in peeropf.load_case(tmp_path / "net.json").warnings[0]
