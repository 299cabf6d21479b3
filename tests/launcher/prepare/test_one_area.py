"""Operators who each hold only their own area make folders that fit together."""

import csv
import dataclasses
import shutil

import numpy as np
import pytest

import peeropf
from bus_node.config.file import load_config
from bus_node.network import wire
from launcher.cases import columns as c
from launcher.cases.interpret import interpret
from launcher.reference import central
from launcher.runtimes.processes import reserved_ports
from tests import small_cases as small
from tests.bus_node.service.harness import solved_together, total_cost
from tests.commands import bus_command, command
from tests.waiting import wait_for

RUN = """[run]
id = "pool"
base_mva = 100
bus_count = 70
admittance_scale_pu = 16
load_scale_mw = 120
price_scale_per_mwh = 40
"""
INNER = [small.line(1, 2), small.line(3, 4)]
TIES = [
    small.line(2, 3, x=0.1, angles=(-20, 30)),
    small.line(2, 3, x=0.2),
    small.line(4, 1, tap=1.01),
]
DC_TIE = [3, 2, 1, 0, 0, 0, 0, 1, 1, -30, 30, -10, 10, -10, 10, 0.5, 0.02]


def two_areas():
    """Area 2 has no generator."""
    buses = [small.bus(1, kind=3), small.bus(2, 20), small.bus(3, 40, 5), small.bus(4, 30)]
    case = small.case(buses, [small.generator(1, 200)], INNER + TIES, [small.quadratic(0.1, 20)])
    bus = case.bus.copy()
    bus[2:, c.BUS_AREA] = 2
    return dataclasses.replace(case, bus=bus, dcline=np.array([DC_TIE], float))


def part_of(case, area):
    """Keep an area and its far ends, with nonsense at those. Even areas list lines backwards."""
    own = case.bus[case.bus[:, c.BUS_AREA] == area, c.BUS_I]
    branch = case.branch[np.isin(case.branch[:, :2], own).any(axis=1)]
    if area % 2 == 0:
        branch, plain = branch[::-1], branch[::-1, c.TAP] == 0
        branch[plain, :2], branch[plain, c.ANGMIN :] = branch[plain, 1::-1], -branch[plain, :10:-1]
    bus = case.bus[np.isin(case.bus[:, c.BUS_I], branch[:, :2])]
    far, units = np.flatnonzero(bus[:, c.BUS_AREA] != area), np.isin(case.gen[:, 0], own)
    bus[far[:, None], [c.BUS_TYPE, c.PD, c.VMAX, c.VMIN]] = 1, 9999, 0, 0
    tables = {"bus": bus, "branch": branch, "gen": case.gen[units], "gencost": case.gencost[units]}
    return tables | ({} if case.dcline is None else {"dcline": case.dcline})


@pytest.fixture
def split(tmp_path):
    def split(tables, area, *flags, run=RUN, ports=(7001, 7002, 7003)):
        (home := tmp_path / f"operator-{area}").mkdir(exist_ok=True)
        text = "mpc.version = '2';\nmpc.baseMVA = 100;\n"
        for name, table in tables.items():
            rows = ";\n".join(" ".join(map(repr, row)) for row in table.tolist())
            text += f"mpc.{name} = [{rows}];\n"
        hosts = "".join(f'area-{n} = "127.0.0.1:{port}"\n' for n, port in enumerate(ports, 1))
        files = {"ours.m": text, "run.toml": run, "hosts.toml": f"[address]\n{hosts}"}
        for name, text in files.items():
            (home / name).write_text(text)
        words = ["--run", home / "run.toml", "--hosts", home / "hosts.toml", "--out", home]
        done = command("split", home / "ours.m", "--areas=area", "--only", area, *words, *flags)
        return done, home / f"area-{area}"

    return split


def differences(first, second):
    ours, theirs = load_config(first), load_config(second)
    hellos = ((wire.hello(ours, a, b), wire.hello(theirs, b, a)) for a, b in ours.ties)
    return [said for pair in hellos if (said := wire.difference(*pair))]


def test_both_ends_name_their_ties_alike_whatever_their_order_and_direction(split):
    (one, first), (two, second) = (split(part_of(two_areas(), n), n) for n in (1, 2))
    assert (one.returncode, one.stderr, two.returncode, two.stderr) == (0, "", 0, "")
    assert differences(first, second) == []
    config = load_config(second)
    assert {x.row for x in config.lines} == {4, 100100401, 100200301, 100200302, 200200301}
    assert "100200302 is your line 2, from bus 3 to bus 2" in two.stdout
    assert [x.dc_line for x in config.buses[0].generators] == [200200301]
    assert (config.numbers, config.run.id) == ((3, 4), "pool")
    assert not any(bus.shed_price_per_mwh for bus in config.buses)
    assert {path.name for path in second.iterdir()} == {"bus.toml", "bus.key", "bus.csr"}


def test_ends_that_differ_say_in_what(split):
    other = part_of(two_areas(), 2)
    other["branch"][1, c.BR_X] = 0.25
    first, second = split(part_of(two_areas(), 1), 1)[1], split(other, 2)[1]
    said = "the line with row 100200302: x_pu is 0.2 here and 0.25 there"
    assert differences(first, second) == [said]


def test_a_control_and_a_profile_follow_their_tie(split, tmp_path):
    (tmp_path / "day.csv").write_text("line:2,rating_mva:1\n1,50\n0,60\n")
    flags = ["--control=taps", "--tap-range=0.9,1.1", "--profile", tmp_path / "day.csv"]
    done, folder = split(part_of(two_areas(), 2), 2, *flags, run=RUN + "horizon.periods = 2\n")
    assert done.returncode == 0, done.stderr
    assert [x.row for x in load_config(folder).buses[1].controls] == [100100401]
    heads = (folder / "profile.csv").read_text().splitlines()[0].split(",")
    assert {"line:100200302", "rating_mva:100100401"} < set(heads)


def test_the_key_outlasts_a_new_split(split):
    part = part_of(two_areas(), 1)
    key = (split(part, 1)[1] / "bus.key").read_bytes()
    assert "is already there" in split(part, 1)[0].stderr
    done, folder = split(part, 1, "--force")
    assert (done.returncode, (folder / "bus.key").read_bytes()) == (0, key)


@pytest.mark.parametrize(
    ("flags", "keywords", "said"),
    [
        (["--only=7"], {}, "has no area 7, but 1, 2"),
        (["--areas=2"], {}, "--only needs --areas with"),
        (["--tol=1e-6"], {}, "run.toml decides --tol"),
        (["--outages=lines"], {}, "run.toml decides --outages"),
        (["--horizon"], {}, "run.toml decides --horizon"),
        ([], {"run": RUN.replace("100", "10")}, "has a base of 100 MVA"),
        ([], {"run": RUN + 'method = "paper"'}, "areas need a method other than"),
        ([], {"ports": [7001]}, "address: none for area-2"),
    ],
)
def test_what_cannot_fit_is_refused_with_nothing_written(split, flags, keywords, said):
    done, folder = split(part_of(two_areas(), 1), 1, *flags, **keywords)
    assert (done.returncode, folder.exists()) == (2, False)
    assert said in done.stderr


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.slow
def test_three_operators_join_and_reach_the_optimum_of_the_whole(split, serve, tmp_path):
    whole, folders, keeper = peeropf.load_case("pglib_opf_case73_ieee_rts"), {}, tmp_path / "ca"
    with reserved_ports(3) as ports:
        for area in (1, 2, 3):
            done, folders[area] = split(part_of(whole, area), area, ports=ports)
            assert (done.returncode, done.stderr) == (0, "")
            mine = folders[area]
            bus_command("sign", mine / "bus.csr", "--authority", keeper, "--out", mine / "bus.pem")
            shutil.copy(keeper / "authority.pem", mine)
            assert bus_command("tables", mine, "--out", tmp_path / "none").returncode == 1
            serve(mine)
        results = wait_for(lambda: solved_together(folders))
    optimum = central.solve(interpret(whole)).cost
    assert total_cost(results) == pytest.approx(optimum, rel=1e-4)
    assert wait_for(lambda: command("status", folders[1].parent).returncode == 0)

    sums, ties = [], []
    for area, folder in folders.items():
        out = tmp_path / f"tables-{area}"
        assert bus_command("tables", folder, "--out", out).returncode == 0
        assert "--force" in bus_command("tables", folder, "--out", out).stderr
        assert bus_command("tables", folder, "--out", out, "--force").returncode == 0
        sums, ties = sums + table(out / "summary.csv"), ties + table(out / "ties.csv")
        assert len(table(out / "buses.csv")) == 24 + (area == 3)
    assert sum(float(x["cost"]) for x in sums) == pytest.approx(optimum, rel=1e-4)
    assert (len(ties), len({x["row"] for x in ties})) == (10, 5)
    lost = sum(float(x["export_mw"]) for x in sums)
    assert 0 < lost == pytest.approx(sum(float(x["p_mw"]) for x in ties))


@pytest.mark.slow
def test_parallel_and_dc_ties_carry_a_horizon(split, serve, tmp_path):
    run = RUN.replace("= 70", "= 4").replace("= 120", "= 22")  # The scales of this small network.
    run, folders = run + "horizon = { periods = 2, rolling = false }\n", {}
    with reserved_ports(2) as ports:
        for n in (1, 2):
            folders[n] = split(part_of(two_areas(), n), n, "--insecure", run=run, ports=ports)[1]
            serve(folders[n])
        results = wait_for(lambda: solved_together(folders))
    due = peeropf.solve(two_areas(), runtime="simulate").cost
    assert total_cost(results) == pytest.approx(due, rel=1e-4)
    assert bus_command("tables", folders[2], "--out", tmp_path / "out").returncode == 0
    sums = table(tmp_path / "out/summary.csv")
    assert len({x["period"] for x in sums}) == 2
    assert [float(x["export_mw"]) for x in sums] == pytest.approx([-70, -70], abs=0.2)
