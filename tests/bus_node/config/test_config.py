"""A mistake in a hand-written bus.toml is named by its key."""

import re

import pytest

from bus_node.config import per_unit
from bus_node.config.file import load_config
from bus_node.errors import InputError
from launcher.prepare.folders import addressed, config_text, read_hosts
from tests.bus_node.service.harness import chain, configs_of
from tests.paths import ROOT

ADDRESSES = {bus: f"127.0.0.1:{7000 + bus}" for bus in (1, 2, 3)}
GOOD = config_text(addressed(chain()[2], ADDRESSES, ADDRESSES[2], tls=True))
COST = r"polynomial = \[[^\]]*\]"
CURVE = (
    "capability = {p1_mw = 5, q1_min_mvar = 0, q1_max_mvar = 1,"
    " p2_mw = 5, q2_min_mvar = 0, q2_max_mvar = 1}"
)

MISTAKES = [
    ("load_mw = 60.0", "load_wm = 60.0", "unknown key `load_wm`; did you mean `load_mw`"),
    ("load_mw = 60.0", "load_mw = nan", "bus, load_mw: expected a finite number"),
    ("load_mw = 60.0", "load_mw = 1e300", "bus, load_mw: expected a finite number"),
    ("p_max_mw = 80.0", "p_max_mw = nan", "1st ..generator.., p_max_mw: expected a finite"),
    ("p_min_mw = 0.0", "p_min_mw = inf", "1st ..generator.., p_min_mw: expected a finite"),
    ("p_min_mw = 0.0", "p_min_mw = 81", "1st ..generator.., p_min_mw: 81.0 is above p_max_mw"),
    ("q_max_mvar = 40.0", "q_max_mvar = -41", "1st ..generator.., q_min_mvar: -40.0 is above"),
    ("v_min_pu = 0.95", "v_min_pu = 1.2", "bus, v_min_pu: 1.2 is above v_max_pu"),
    ("v_min_pu = 0.95", "v_min_pu = -1", "bus, v_min_pu: expected at least 0"),
    ("base_mva = 100.0", "base_mva = 1e-300", "run, base_mva: expected at least"),
    ('id = "chain"', 'id = ""', "run, id:"),
    ("bus_count = 3", 'bus_count = 3\nmethod = "paper"\nmode = "async"', "run, mode:"),
    (
        "bus_count = 3",
        'bus_count = 3\nmethod = "paper"',
        "1st ..neighbour..: .* v_min_pu and v_max_pu",
    ),
    ("to_bus = 2", "to_bus = 5", "1st ..line..: from_bus and to_bus must differ"),
    ("to_bus = 3", "to_bus = 2", "2nd ..line..: from_bus and to_bus must differ"),
    ("to_bus = 3", "to_bus = 4", r"2nd ..line..: no \[\[neighbour\]\] has bus = 4"),
    ("to_bus = 3", "to_bus = 1", r"2nd ..neighbour.., bus: no \[\[line\]\] joins"),
    ("row = 1", "row = 2", "line, row: 2 is given 2 times"),
    ("r_pu = 0.02\nx_pu = 0.1\n", "r_pu = 0\nx_pu = 0\n", "1st ..line.., x_pu:"),
    (
        "r_pu = 0.02",
        "r_pu = 0.02\nangle_min_deg = 9\nangle_max_deg = 1",
        "1st ..line.., angle_min_deg:",
    ),
    ('address = "127.0.0.1:7003"', "", "2nd ..neighbour.., address: expected host:port"),
    ("127.0.0.1:7001", "127.0.0.1:70001", "1st ..neighbour.., address: expected host:port"),
    ("127.0.0.1:7002", "7002", "service, listen: expected host:port"),
    (COST, "polynomial = [-0.1, 20, 0]", "1st ..generator.., cost, polynomial: not convex"),
    (COST, "polynomial = [-0.001, 0.1, 20, 0]", "1st ..generator.., cost, polynomial: not convex"),
    (COST, "polynomial = [1, nan]", "1st ..generator.., cost, polynomial 2: expected a finite"),
    (COST, "piecewise = [[0, 0], [40, 900], [80, 1000]]", "cost, piecewise: not convex"),
    (COST, "piecewise = [[0, 0], [0, 900]]", "cost, piecewise: the points' amounts must rise"),
    (COST, "piecewise = [[0, 0]]", "cost, piecewise: expected at least two"),
    (COST, "polynomial = [1, 0]\npiecewise = [[0, 0], [1, 1]]", "cost: give .* not both"),
    ("p_min_mw = 0.0", f"p_min_mw = 0.0\n{CURVE}", "1st ..generator.., capability, p2_mw:"),
    ("format = 1", "format = 2", "format: not a version"),
]


@pytest.mark.parametrize(("old", "new", "complaint"), MISTAKES, ids=[m[2] for m in MISTAKES])
def test_a_mistake_is_named(old, new, complaint, tmp_path):
    text, count = re.subn(old, new, GOOD, count=1)
    assert count == 1
    (tmp_path / "bus.toml").write_text(text)
    with pytest.raises(InputError, match=f"bus.toml: .*{complaint}"):
        load_config(tmp_path)


def test_limits_may_be_infinite_and_a_lower_neighbour_needs_no_address(tmp_path):
    text = GOOD.replace("= 80.0", "= inf").replace("= -40.0", "= -inf")
    (tmp_path / "bus.toml").write_text(text.replace('address = "127.0.0.1:7001"', ""))
    assert load_config(tmp_path).buses[0].generators[0].p_max_mw == float("inf")


@pytest.mark.parametrize(
    ("case", "method"), [("case30pwl", "lines"), ("case30Q", "lines"), ("case57", "paper")]
)
def test_what_the_launcher_writes_reads_back_the_same(case, method, tmp_path):
    configs = configs_of(case, method=method)
    addresses = {bus: f"host-{bus}.example:7000" for bus in configs}
    for config in configs.values():
        written = addressed(config, addresses, "[::]:7000", tls=True)
        (tmp_path / "bus.toml").write_text(config_text(written))
        assert load_config(tmp_path) == written


def test_the_manuals_hand_written_bus_is_the_middle_of_the_chain(tmp_path):
    page = (ROOT / "docs/guides/standalone.md").read_text()
    run, bus, hosts = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    (tmp_path / "bus.toml").write_text(bus.replace("[run]", run))
    assert per_unit.buses_of(load_config(tmp_path)) == per_unit.buses_of(chain()[2])
    (tmp_path / "hosts.toml").write_text(hosts)
    assert read_hosts(tmp_path / "hosts.toml", chain())[1][2] == "10.0.0.7:7000"


def test_a_hand_written_area_is_two_buses_of_the_chain(tmp_path):
    band = "v_min_pu = 0.95\nv_max_pu = 1.05\n"
    area = f'format = 1\narea = "north"\n[[bus]]\nnumber = 1\n{band}[[bus.generator]]\nrow = 1\n'
    area += "p_min_mw = 0\np_max_mw = 200\nq_min_mvar = -90\nq_max_mvar = 90\n"
    area += f"cost.polynomial = [0.05, 15, 0]\n[[bus]]\nnumber = 2\n{band}"
    page = (ROOT / "docs/guides/standalone.md").read_text()
    run, bus, _ = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    rest = re.sub(r"\[\[neighbour]]\nbus = 1 .*\n", "", bus[bus.index("[service]") :])
    (tmp_path / "bus.toml").write_text(area + run + rest)
    config = load_config(tmp_path)
    assert (config.name, config.numbers, config.ties) == ("area-north", (1, 2), [(2, 3)])
    assert config.buses[0].generators == chain()[1].buses[0].generators
