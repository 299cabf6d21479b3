"""Operators who have no case file make their own folders and keys."""

import json
import re
import shutil
import subprocess
import tomllib

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes

import peeropf
from bus_node.config.file import load_config
from bus_node.operator import certificates
from launcher.cases.interpret import interpret
from launcher.reference import central
from launcher.runtimes.processes import reserved_ports
from tests import small_cases
from tests.bus_node.network.test_own_certificate import KEYS, PEM, Issuer
from tests.bus_node.service.harness import credentials_of, solved_together, total_cost
from tests.commands import PEEROPF_BUS, bus_command
from tests.paths import ROOT
from tests.waiting import wait_for

GUIDE = (ROOT / "docs/guides/standalone.md").read_text()
RUN = re.findall(r"```toml\n(.*?)```", GUIDE, re.DOTALL)[0]
LOADS = {1: (0, 0), 2: (61.125, 20), 3: (37.25, 11.5)}
COSTS = {1: (0.0525, 15, 0), 2: (0.0875, 18, 0)}
LINES = {1: (1, 2, 0.02, 0.1, 50), 2: (2, 3, 0.03, 0.12, 90)}


@pytest.fixture
def run_file(tmp_path):
    (tmp_path / "run.toml").write_text(RUN)
    return tmp_path / "run.toml"


def as_operator(home, *words):
    """In a folder of their own, with no other program to call on."""
    run = subprocess.run([PEEROPF_BUS, *words], cwd=home, env={"PATH": ""}, capture_output=True)
    assert run.returncode == 0, run.stderr
    return run.stdout.decode()


def filled_in(text, buses, addresses):
    own = addresses[buses[0]]
    text = text.replace("0.0.0.0:7000", own)
    for bus in buses:
        mw, mvar = LOADS[bus]
        tables = f"load_mw = {mw}\nload_mvar = {mvar}\n"
        if bus in COSTS:
            tables += f"[[{'bus.' * (len(buses) > 1)}generator]]\nrow = {bus}\np_min_mw = 0\n"
            tables += "p_max_mw = 200\nq_min_mvar = -90\nq_max_mvar = 90\n"
            tables += f"cost.polynomial = {list(COSTS[bus])}\n"
        text = re.sub(
            rf"(number = {bus}\n.*\n.*\n)load_mw = 0\nload_mvar = 0\n", rf"\1{tables}", text
        )
    for row, (start, end, r, x, rating) in LINES.items():
        if {start, end} & set(buses):
            text += f"[[line]]\nrow = {row}\nfrom_bus = {start}\nto_bus = {end}\n"
            text += f"r_pu = {r}\nx_pu = {x}\nrating_mva = {rating}\n"
        if len(far := {start, end} - set(buses)) == 1:
            text += f'[[neighbour]]\nbus = {min(far)}\naddress = "{addresses[min(far)]}"\n'
    return text


def whole_case():
    return small_cases.case(
        [small_cases.bus(n, *x, 3 if n == 1 else 1, band=(0.95, 1.05)) for n, x in LOADS.items()],
        [small_cases.generator(bus, 200, 90) for bus in COSTS],
        [small_cases.line(a, b, r, x, 0, rating) for a, b, r, x, rating in LINES.values()],
        [small_cases.quadratic(*cost) for cost in COSTS.values()],
    )


def names_in(path):
    names = x509.load_pem_x509_certificate(path.read_bytes()).extensions
    return [x.value for x in names.get_extension_for_class(x509.SubjectAlternativeName).value]


@pytest.mark.slow
def test_operators_build_a_network_from_nothing(tmp_path, serve):
    owners = [(1, 2), (3,)]
    (keeper := tmp_path / "keeper").mkdir()
    folders = {}
    with reserved_ports(len(owners)) as ports:
        addresses = {n: f"127.0.0.1:{x}" for own, x in zip(owners, ports, strict=True) for n in own}
        for buses in owners:
            (home := tmp_path / f"operator-{buses[0]}").mkdir()
            (home / "run.toml").write_text(RUN)
            flags = [word for bus in buses for word in ("--bus", str(bus))]
            as_operator(home, "init", "mine", *flags, "--run", "run.toml")
            folders[buses[0]] = mine = home / "mine"
            (mine / "bus.toml").write_text(
                filled_in((mine / "bus.toml").read_text(), buses, addresses)
            )
            if len(buses) > 1:
                as_operator(home, "init", "mine")

            shutil.copy(mine / "bus.csr", keeper)
            shown = as_operator(keeper, "sign", "bus.csr", "--authority", "ca", "--out", "bus.pem")
            assert f"asks to be bus {buses[-1]}\n" in shown
            assert ("made a new authority" in shown) == (buses == owners[0])
            for answer in ("bus.pem", "ca/authority.pem"):
                shutil.copy(keeper / answer, mine)
            assert names_in(mine / "bus.pem") == [f"bus-{buses[-1]}"]
            assert "is ready to be served" in as_operator(home, "check", "mine")
            serve(mine)
        results = wait_for(lambda: solved_together(folders))

    assert total_cost(results) == pytest.approx(
        central.solve(interpret(whole_case())).cost, rel=1e-4
    )
    whole = peeropf.solve(whole_case(), runtime="simulate")
    shares = [x for each in results.values() for x in each["binding"] if x["limit"] == "flow"]
    (flow,) = (limit for limit in whole.binding if limit.limit == "flow")
    assert sum(x["price"] for x in shares) == pytest.approx(flow.price, rel=0.01)
    (line,), branch = results[3]["lines"], whole.branches[1]
    due = {"row": 2, "bus": 3, "neighbour": 2, "p_mw": -37.25, "q_mvar": -11.5}
    assert line == pytest.approx(due | {"loading": branch.loading}, rel=1e-3)
    status = bus_command("status", folders[3]).stdout
    assert re.search(
        r"load +37.25 MW.*row 2 to bus 2: -37.2\d+ MW.* 4\d.\d% of its", status, re.DOTALL
    )
    assert json.loads(bus_command("status", folders[3], "--json").stdout)["state"]["lines"] == [
        line
    ]

    secrets = {keeper: [(keeper / "ca/authority.key").read_text()]}
    for buses in owners:
        own = [f"load_mw = {LOADS[n][0]}" for n in buses if LOADS[n][0]]
        own += [f"[{COSTS[n][0]}," for n in buses if n in COSTS]
        secrets[folders[buses[0]].parent] = [(folders[buses[0]] / "bus.key").read_text(), *own]
    for home in secrets:
        files = (x for x in home.rglob("*") if x.is_file() and not x.name.startswith("."))
        seen = "".join(path.read_text() for path in files)
        for owner, own in secrets.items():
            assert [secret in seen for secret in own] == [owner == home] * len(own)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*.key")} == {0o600}


def signed(folder, authority, *flags):
    out = folder / "bus.pem"
    run = bus_command("sign", folder / "bus.csr", "--authority", authority, "--out", out, *flags)
    if run.returncode == 0:
        shutil.copy(authority / "authority.pem", folder)
    return run


@pytest.fixture
def folder(tmp_path, run_file):
    assert bus_command("init", tmp_path / "bus", "--bus", 2, "--run", run_file).returncode == 0
    return tmp_path / "bus"


@pytest.mark.parametrize("flags", [["--bus", 7], ["--bus", 7, "--bus", 9, "--area", "east"]])
def test_the_examples_in_the_first_config_are_valid(flags, tmp_path, run_file):
    bus_command("init", tmp_path, *flags, "--run", run_file)
    path = tmp_path / "bus.toml"
    path.write_text(re.sub(r"^# (\[\[|[a-z_.]+ = )", r"\1", path.read_text(), flags=re.MULTILINE))
    config = load_config(tmp_path)
    assert (len(config.lines), len(config.neighbours), config.service.update_seconds) == (1, 1, 10)
    assert all(bus.generators and bus.shed_price_per_mwh for bus in config.buses)


def test_only_the_run_table_is_taken_from_a_neighbours_file(tmp_path, run_file):
    horizon = "[run.horizon]\nperiods = 2\nhours = [1, 2]\n"
    run_file.write_text(
        f'format = 1\n{RUN}method = "lines"  # secret\n{horizon}[bus]\nname = "secret"'
    )
    bus_command("init", tmp_path / "new", "--bus", 1, "--run", run_file)
    text = (tmp_path / "new/bus.toml").read_text()
    assert tomllib.loads(text)["run"] == tomllib.loads(run_file.read_text())["run"]
    assert "secret" not in text


def test_renewal_keeps_the_config_and_the_key_unless_that_is_removed(folder, tmp_path, run_file):
    signed(folder, tmp_path / "ca", "--days", 2)
    first = credentials_of(folder)
    (folder / "bus.toml").write_text(text := (folder / "bus.toml").read_text() + "# mine")
    for flags in ([], ["--bus", 2, "--run", run_file]):
        assert bus_command("init", folder, *flags).returncode == 0
    signed(folder, tmp_path / "ca")
    second = credentials_of(folder)
    assert (second.key, second.authority) == (first.key, first.authority)
    assert second.expires - first.expires == pytest.approx(363 * 86400, abs=600)

    (folder / "bus.key").unlink()
    bus_command("init", folder)
    signed(folder, tmp_path / "ca")
    assert credentials_of(folder).key != first.key
    assert (folder / "bus.toml").read_text() == text


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("init bus --bus 3", "is there already, for bus 2, and --bus differs"),
        ("init new --bus 3", "give --bus and --run"),
        ("init new --bus 3 --run none.toml", "none.toml cannot be read"),
        ("init new --bus 3 --run bus/bus.csr", "not valid TOML"),
        ("init new --bus 3 --bus 3 --run run.toml", "3 is given 2 times"),
        ("init new --bus 3 --area North --run run.toml", "small letters"),
        ("init run.toml --bus 3 --run run.toml", "run.toml"),
        ("sign bus/bus.key --authority new --out x.pem", "is no signing request"),
        ("sign bus/bus.csr --authority bus --out x.pem", "is a bus's folder"),
        ("sign bus/bus.csr --authority new --out bus/bus.key", "choose another file"),
        ("sign bus/bus.csr --authority new --out bus", "choose another file"),
        ("sign bus/bus.csr --authority ca --out ca/authority.pem", "choose another file"),
        ("sign bus/bus.csr --authority half --out x.pem", "authority.key cannot be read"),
        ("sign bus/bus.csr --authority mixed --out x.pem", "is not the certificate of"),
    ],
)
def test_a_mistake_is_named_and_changes_no_file(words, complaint, folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("ca", "half", "mixed"):
        certificates.Authority.new().save(tmp_path / name)
    (tmp_path / "half/authority.key").unlink()
    shutil.copy("ca/authority.pem", "mixed")
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    run = bus_command(*words.split())
    assert (run.returncode, complaint in run.stderr) == (2, True), run.stderr
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before


def request(folder, name="bus-2", hosts=(), kind="P-256", extension=None):
    draft = x509.CertificateSigningRequestBuilder(x509.Name.from_rfc4514_string(f"CN={name}"))
    if hosts:
        draft = draft.add_extension(x509.SubjectAlternativeName(map(x509.DNSName, hosts)), False)
    draft = draft.add_extension(extension, True) if extension else draft
    (folder / "bus.csr").write_bytes(draft.sign(KEYS[kind](), hashes.SHA256()).public_bytes(PEM))


@pytest.mark.parametrize(
    ("flaw", "complaint"),
    [
        ({"name": "example.org"}, "asks for example.org"),
        ({"hosts": ["bus-2", "*"]}, "asks for *"),
        ({"hosts": ["bus-02"]}, "asks for bus-02"),
        ({"kind": "P-521"}, "its key must be P-256"),
    ],
)
def test_only_names_of_buses_and_usable_keys_are_signed(flaw, complaint, folder, tmp_path):
    request(folder, **flaw)
    assert complaint in signed(folder, tmp_path / "ca").stderr
    assert not (folder / "bus.pem").exists()


def test_a_certificate_has_just_the_names_that_were_shown_and_no_powers(folder, tmp_path):
    request(folder, "bus-1", ["bus-5", "bus-4"], extension=x509.BasicConstraints(True, None))
    assert "asks to be buses 4, 5\n" in signed(folder, tmp_path / "ca").stdout
    made = x509.load_pem_x509_certificate((folder / "bus.pem").read_bytes())
    assert (names_in(folder / "bus.pem"), made.subject.rfc4514_string()) == (
        ["bus-4", "bus-5"],
        "CN=bus-4",
    )
    assert not made.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    request(folder, "bus-7", kind="RSA")
    assert "asks to be bus 7\n" in signed(folder, tmp_path / "ca").stdout


def test_an_authority_from_elsewhere_signs_for_no_longer_than_it_lasts(folder, tmp_path):
    (authority := tmp_path / "ca").mkdir()
    issuer = Issuer()
    (authority / "authority.pem").write_bytes(issuer.pem)
    certificates.write_key(issuer.key, authority / "authority.key")
    assert signed(folder, authority, "--days", 3000).returncode == 0
    end = x509.load_pem_x509_certificate(issuer.pem).not_valid_after_utc
    assert credentials_of(folder).expires == end.timestamp()


def test_a_request_is_signed_as_it_was_made_or_not_at_all(folder, tmp_path):
    path, text = folder / "bus.csr", (folder / "bus.csr").read_text()
    for saved in (text.replace("\n", "\r\n").encode(), f"Hello,\n{text}".encode("utf-16")):
        path.write_bytes(saved)
        assert signed(folder, tmp_path / "ca").returncode == 0
    for place in range(40, len(text) - 45, 3):
        path.write_text(text[:place] + "AB"[text[place] == "A"] + text[place + 1 :])
        if signed(folder, tmp_path / "ca").returncode != 2:
            assert credentials_of(folder).expires
