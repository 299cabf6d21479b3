"""Each promised flag and keyword is given, and has an effect."""

import json
import signal
import subprocess
import time
import urllib.request
from collections import defaultdict
from functools import cache

import psutil
import pytest
from msgspec.structs import replace

import peeropf
from bus_node import VERSION
from bus_node.config.file import load_config
from bus_node.devices.generator.table import Cost
from launcher.run.options import flag_of
from launcher.runtimes.processes import reserved_ports
from tests.bus_node.service.harness import credentials_of
from tests.commands import PEEROPF, PEEROPF_BUS, bus_command, command
from tests.paths import ROOT
from tests.project.test_promises import PROMISED

CASE = ROOT / "examples/battery.m"
SHORT = {"rounds": 8}
PAPER = {"method": "paper", "rounds": 2}
STOPPING = {"method": "paper", "max_rounds": 12}
DAY = SHORT | {"horizon": True, "profile": "day.csv"}
SEEDED = SHORT | {"hide_loads": 1, "noise_seed": 1}
SECURE = SHORT | {"outages": "generators", "shed_price": 500}
SETTINGS = {
    "method": ("paper", {"rounds": 2}),
    "mode": ("async", SHORT | {"faults": "loss.toml"}),
    "objective": ("losses", SHORT),
    "flow_limit": ("P", {}),
    "tol": (1e-7, {}),
    "max_rounds": (5, {}),
    "rounds": (5, {}),
    "rho": (1e5, PAPER),
    "solver": ("clarabel", PAPER),
    "inner_tol": (0.1, PAPER),
    "max_passes": (1, PAPER),
    "stop": ("consensus", STOPPING | {"stop_threshold": 10}),
    "stop_threshold": (10, STOPPING | {"stop": "consensus"}),
    "faults": ("loss.toml", SHORT),
    "seed": (1, SHORT | {"faults": "loss.toml"}),
    "peer_timeout": (1, {"faults": "crash.toml"}),
    "areas": (2, SHORT),
    "method_options": ("alpha=10", SHORT | {"areas": 2, "method": "admm"}),
    "method_option": ("alpha=10", SHORT | {"areas": 2, "method": "admm"}),
    "area_solver": ("ipopt", SHORT | {"areas": 2}),
    "shed_price": (5, SHORT),
    "profile": ("day.csv", SHORT | {"horizon": True}),
    "horizon": (True, SHORT),
    "period_hours": (0.25, DAY | {"ramp": 0.01}),
    "time_zone": ("Australia/Sydney", DAY | {"profile": "dates.csv"}),
    "initial_dispatch": (True, DAY | {"ramp": 0.01}),
    "ramp": (0.01, DAY),
    "final_energy": ("keep", DAY),
    "outages": ("generators", SHORT | {"shed_price": 500}),
    "redispatch": (0.5, SECURE),
    "hold_voltages": (True, SECURE),
    "hide_costs": (1, SEEDED),
    "hide_loads": (2, SEEDED),
    "epsilon": (3, SEEDED),
    "noise_seed": (2, SEEDED),
}
"""For each setting: a value, and the other settings of a run in which that value matters."""
CONTROLS = {"control": "taps", "tap_range": "0.9,1.1", "tap_step": 0.025}
"""These need a case with transformers."""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "day.csv").write_text("load_scale\n1\n0.6\n")
    (tmp_path / "dates.csv").write_text("date,load_scale\n2031-04-05,1\n2031-04-06,0.6\n")
    (tmp_path / "loss.toml").write_text('[[fault]]\nkind = "loss"\nrate = 0.3')
    (tmp_path / "crash.toml").write_text('[[fault]]\nkind = "crash"\nbus = 2\nseconds = 2')


def promised(name):
    return set(PROMISED["commands"][name].split())


def flags(settings):
    return [flag_of(key) + ("" if x is True else f"={x}") for key, x in settings.items()]


def numbers(result):
    """What was computed, without the labels that merely repeat a setting."""
    periods = [(each.buses, each.storage) for each in result.periods]
    return result.rounds, result.virtual_seconds, result.buses, periods


@cache
def half_full():
    return peeropf.load_case(ROOT / "examples/valley6.m").with_storage(
        3, mw=30, mwh=99, energy_mwh=50
    )


@pytest.mark.parametrize("name", SETTINGS)
def test_a_setting_changes_the_run_alike_as_a_keyword_and_as_a_flag(name):
    value, others = SETTINGS[name]
    both = others | {name: value}

    def run(case, settings):
        return numbers(peeropf.solve(case, runtime="simulate", **settings))

    assert run(half_full(), both) != run(half_full(), others)
    done = command("solve", CASE, "--runtime=simulate", "--json", *flags(both))
    assert numbers(peeropf.Result.from_json(done.stdout)) == run(CASE, both)


def test_the_other_keywords(tmp_path, monkeypatch):
    def look(_progress):
        locks = [
            [x.path for x in child.open_files() if x.path.endswith("bus.lock")]
            for child in family()
        ]
        seen.add((sum(map(bool, locks)), len(list(tmp_path.glob("*/bus-*/bus.key")))))

    def family():
        return psutil.Process().children(recursive=True)

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    (tmp_path / "trace").mkdir()
    (tmp_path / "trace/rounds.csv").write_text("mine")
    seen, keywords = set(), {"runtime": "processes", "workers": 2, "tls": True, "on_progress": look}
    keywords |= {"trace": "trace", "overwrite": True, "faults": [{"kind": "delay", "ms": 200}]}
    peeropf.solve(case=CASE, rounds=4, **keywords)
    assert max(seen) == (2, 6)
    assert len((tmp_path / "trace/rounds.csv").read_text().splitlines()) == 1 + 6 * 4
    assert {"case", "*", "ignore", *keywords, *SETTINGS, *CONTROLS} == set(
        PROMISED["functions"]["solve"].split()
    )


class Shell:
    """Runs commands, and notes the flags that each has been given."""

    def __init__(self):
        self.used, self.processes = defaultdict(set), []

    def words(self, line):
        program, verb, *_ = words = line.replace("CASE", "\0").split()
        name = program if verb.startswith("-") else f"{program} {verb}"
        self.used[name] |= {word.partition("=")[0] for word in words if word.startswith("--")}
        return [word.replace("\0", str(CASE)) for word in words]

    def run(self, line, status=0):
        program, *words = self.words(line)
        done = {"peeropf": command, "peeropf-bus": bus_command}[program](*words)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout

    def json(self, line, status=0):
        return json.loads(self.run(f"{line} --json", status))

    def start(self, line):
        program, *words = self.words(line)
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        start = {"peeropf": PEEROPF, "peeropf-bus": [PEEROPF_BUS]}[program]
        self.processes.append(subprocess.Popen([*start, *words], text=True, **pipes))
        return self.processes[-1]

    def page(self, line):
        """Starts a command on a chosen port, and gives what its page shows."""
        with reserved_ports(1) as (port,):
            process = self.start(f"{line} --port {port}")
            said = next(x for x in process.stderr if f"http://127.0.0.1:{port}/#" in x)
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            opener.addheaders = [("X-Token", said.partition("#")[2].split()[0])]
            with opener.open(f"http://127.0.0.1:{port}/view", timeout=60) as reply:
                return json.load(reply)


@pytest.fixture
def shell():
    yield (made := Shell())
    for process in made.processes:
        process.send_signal(signal.SIGTERM)
        process.communicate()


def settings_reach_the_folders(shell, verb, here):
    def written(settings):
        kept = {
            key: x for key, x in settings.items() if flag_of(key) in promised(f"peeropf {verb}")
        }
        out = here / f"{verb}-{len(list(here.iterdir()))}"
        shell.run(f"peeropf {verb} CASE --out {out.name} --insecure {' '.join(flags(kept))}")
        configs = [load_config(path.parent) for path in sorted(out.glob("*/bus.toml"))]
        assert all(config.service.insecure for config in configs)
        return [(replace(x.run, id=""), x.buses, x.privacy, x.service.area_solver) for x in configs]

    for name, (value, others) in SETTINGS.items():
        if flag_of(name) in promised("peeropf split"):
            assert written(others | {name: value}) != written(others), (verb, name)


def settings_reach_the_comparison(shell):
    day = DAY | {"period_hours": 0.25, "ramp": 0.01, "final_energy": "keep"}
    exact = {"areas": 2, "area_solver": "ipopt", "flow_limit": "P", "tol": 1e-6}
    dated = DAY | {"profile": "dates.csv", "time_zone": "Australia/Sydney"}
    dated |= {"ramp": 0.001, "initial_dispatch": True}
    secure = SECURE | {"redispatch": 0.5, "hold_voltages": True}
    admm = SHORT | {"areas": 2, "method": "admm", "method_option": "alpha=10"}
    for settings in (
        day,
        dated,
        exact,
        secure,
        admm,
        {"method": "paper", "rho": 1e5, "max_rounds": 3},
    ):
        ours = peeropf.solve(CASE, runtime="simulate", **settings)
        line = f"peeropf compare CASE --runtime simulate {' '.join(flags(settings))}"
        peers = shell.json(line, 0 if ours.solved else 1)["peers"]
        assert (peers["rounds"], peers["cost"]) == (ours.rounds, ours.total_cost or ours.cost)


def a_researcher_studies(shell, here):
    assert shell.run("peeropf --version") == f"peeropf {VERSION}\n"
    areas = shell.json("peeropf inspect CASE --areas 2 --area-solver ipopt")["areas"]
    assert [area["solver"] for area in areas] == ["ipopt"] * 2
    for name in ("out/result.json", "sweep/runs.csv", "paper/table.csv"):
        (here / name).parent.mkdir()
        (here / name).write_text("mine")
    line = "peeropf solve CASE --runtime processes --workers 1 --tls --out out --trace trace"
    shell.run(line, status=2)
    assert shell.json(f"{line} --force") == json.loads((here / "out/result.json").read_text())
    assert (here / "trace/messages.csv").exists()
    assert shell.page("peeropf solve CASE --watch --insecure --workers 1")["name"] == "battery"
    (here / "sweep.toml").write_text('cases = ["case9"]\nseeds = 2')
    shell.run("peeropf experiment sweep.toml --out sweep --jobs 1 --force")
    assert (here / "sweep/runs.csv").read_text().count("case9") == 2
    assert "300" in shell.run("peeropf reproduce --large --rounds 1 --out paper --force")
    assert "paper300" in (here / "paper/table.csv").read_text()


def a_case_has_more_than_the_model(shell, here):
    (here / "more.m").write_text(
        "mpc = loadcase('case9');\nmpc.if.map = [1 1];\nmpc.if.lims = [1 -9 9];\n"
    )
    for line in ("solve --runtime simulate", "compare", "split --out a", "deploy --out b"):
        shell.run(f"peeropf {line} more.m", status=2)
        shell.run(f"peeropf {line} more.m --ignore if")
    assert peeropf.solve("more.m", runtime="simulate", ignore=["if"]).ignored == ("if",)


def a_planner_frees_the_taps(shell, here):
    ours, given = peeropf.solve("case14", runtime="simulate", **CONTROLS), " ".join(flags(CONTROLS))
    assert shell.json(f"peeropf solve case14 --runtime simulate {given}")["cost"] == ours.cost
    assert shell.json(f"peeropf compare case14 {given}")["peers"]["cost"] == ours.cost
    for verb in ("split", "deploy"):
        shell.run(f"peeropf {verb} case14 --out taps-{verb} --insecure {given}")
        (control,) = load_config(here / f"taps-{verb}/bus-5").buses[0].controls
        assert (control.tap_min, control.tap_max, control.tap_step) == (0.9, 1.1, 0.025)


def an_operator_deploys(shell, here):
    line = "peeropf deploy CASE --out grid --target kubernetes --image registry.example/bus:1"
    assert "kubectl --namespace north apply" in shell.run(f"{line} --namespace north")
    shell.run(line, status=2)
    shell.run(f"{line} --force")
    assert "registry.example/bus:1" in (here / "grid/manifests/bus-1.yaml").read_text()

    with reserved_ports(1) as (port,):
        (here / "hosts.toml").write_text(f'[address]\narea-1 = "127.0.0.1:{port}"')
        line = "peeropf split CASE --out buses --areas 1 --horizon --period-hours 5000 --ramp 1"
        shell.run(line)
        shell.run(f"{line} --hosts hosts.toml --force")
        assert load_config(here / "buses/area-1").service.listen == f"127.0.0.1:{port}"
        shell.start("peeropf-bus serve buses/area-1 --allow-method unused:Method")
        answer = json.loads(next(shell.start("peeropf-bus follow buses/area-1").stdout))
    assert shell.json("peeropf-bus status buses/area-1")["state"]["cost"] == answer["cost"]
    assert shell.json("peeropf status buses")["status"] == "solved"
    assert shell.page("peeropf watch buses")["name"] == "buses"
    line = (
        "peeropf deploy CASE --out buses --horizon --period-hours 5000 --verify --peer-timeout 60"
    )
    assert shell.json(line)["verified"]


def an_operator_updates(shell, here):
    def bus(number):
        return load_config(here / "buses/area-1").buses[number - 1]

    def opened():
        return [line.row for line in load_config(here / "buses/area-1").lines if line.open]

    update = "peeropf-bus update buses/area-1"
    limits = "--p-min-mw 1 --p-max-mw 250 --q-min-mvar -70 --q-max-mvar 75"
    shell.run(f"{update} --generator 1 {limits} --cost 0.1,9,0 --reactive-cost 0.01,0,0")
    (unit,) = bus(1).generators
    assert (unit.p_min_mw, unit.p_max_mw, unit.q_min_mvar, unit.q_max_mvar) == (1, 250, -70, 75)
    assert (unit.cost, unit.reactive_cost) == (Cost((0.1, 9, 0)), Cost((0.01, 0, 0)))
    shell.run(f"{update} --bus 3 --load-mw 80 --load-mvar 9 --storage 1 --energy-mwh 7")
    assert (bus(3).load_mw, bus(3).load_mvar, bus(3).storage[0].energy_mwh) == (80, 9, 7)
    store = {"energy_rating_mwh": 90, "energy_min_mwh": 1, "drain_mw": 0.001, "wear_per_mwh": 2}
    store |= {"charge_rating_mw": 20, "discharge_rating_mw": 25, "self_discharge_per_hour": 1e-5}
    shell.run(f"{update} --storage 1 {' '.join(f'{flag_of(x)} {store[x]}' for x in store)}")
    assert {key: getattr(bus(3).storage[0], key) for key in store} == store
    shell.run(f"{update} --generator 1 --cost 9,0 --sell-price-per-mwh 5")
    assert bus(1).generators[0].sell_price_per_mwh == 5
    shell.run(f"{update} --open-line 5")
    assert opened() == [5]
    assert "area 1: solved" in shell.run(f"{update} --close-line 5 --wait --timeout 120")
    assert opened() == []
    shell.run(f"{update} --generator 1 --output-mw 42")
    assert bus(1).generators[0].output_mw == 42
    (here / "soon.csv").write_text("period,price_per_mwh:1\nsoon,11\n")
    shell.run(f"{update} --forecast soon.csv")
    forecast = here / "buses/area-1" / load_config(here / "buses/area-1").service.profile
    assert "soon,11" in forecast.read_text()
    meter = shell.start(f"{update} --stdin")
    print('{"bus": 3, "load_mw": 81}', file=meter.stdin, flush=True)
    assert ("line 1" in next(meter.stdout), bus(3).load_mw) == (True, 81)
    assert "area 1: solved" in shell.run("peeropf-bus reload buses/area-1 --wait --timeout 120")


def an_operator_joins(shell, here):
    assert shell.run("peeropf-bus --version") == f"peeropf-bus {VERSION}\n"
    shell.run("peeropf-bus init mine --bus 7 --bus 9 --area east --run buses/area-1/bus.toml")
    assert (load_config(here / "mine").name, load_config(here / "mine").numbers) == (
        "area-east",
        (7, 9),
    )
    for force in ("", "--force"):
        shell.run(f"peeropf-bus tables buses/area-1 --out tables {force}")
    assert (here / "tables/buses.csv").exists()
    only = "--only 1 --run buses/area-1/bus.toml --hosts hosts.toml --horizon --period-hours 5000"
    shell.run(f"peeropf split CASE --areas area --out ours {only}")
    assert load_config(here / "ours/area-1").run == load_config(here / "buses/area-1").run
    shell.run("peeropf-bus init lone --bus 8 --run buses/area-1/bus.toml")
    shell.run("peeropf-bus sign lone/bus.csr --authority ca --out lone/bus.pem --days 3")
    (here / "lone/authority.pem").write_bytes((here / "ca/authority.pem").read_bytes())
    assert credentials_of(here / "lone").expires == pytest.approx(time.time() + 3 * 86400, abs=3600)
    assert "is ready to be served" in shell.run(
        "peeropf-bus check buses/area-1 --allow-method unused:Method"
    )


@pytest.mark.slow
def test_every_command_with_every_flag(shell, tmp_path):
    shell.used["peeropf solve"] |= set(map(flag_of, SETTINGS))  # The first test gives these.
    settings_reach_the_folders(shell, "split", tmp_path)
    settings_reach_the_folders(shell, "deploy", tmp_path)
    settings_reach_the_comparison(shell)
    a_researcher_studies(shell, tmp_path)
    a_case_has_more_than_the_model(shell, tmp_path)
    a_planner_frees_the_taps(shell, tmp_path)
    an_operator_deploys(shell, tmp_path)
    an_operator_updates(shell, tmp_path)
    an_operator_joins(shell, tmp_path)
    assert shell.used == {name: promised(name) for name in PROMISED["commands"]}
