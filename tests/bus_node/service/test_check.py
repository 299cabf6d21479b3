"""`check` lists all that would stop a bus, and `serve` refuses the same."""

import itertools
import random
import re
import shutil
import socket

import pytest

from bus_node.config.address import host_and_port
from bus_node.config.file import load_config
from bus_node.config.tables import Privacy
from bus_node.errors import InputError
from bus_node.maths.settings import Horizon
from bus_node.service.checking import Findings
from tests.bus_node.config.test_config import GOOD, MISTAKES
from tests.bus_node.network.test_own_certificate import Issuer
from tests.bus_node.service.harness import chain, on_a_loop, rewrite, serving
from tests.commands import bus_command


def edit(old, new):
    def harm(folder):
        text = (folder / "bus.toml").read_text()
        assert old in text
        (folder / "bus.toml").write_text(text.replace(old, new, 1))

    return harm


def bad_profile(folder):
    (folder / "day.csv").write_text("period,load_scale\n00:00,much\n")
    edit("[service]", '[service]\nprofile = "day.csv"')(folder)


def foreign(folder):
    (folder / "authority.pem").write_bytes(Issuer("another").pem)


def expired_authority(folder):
    (folder / "authority.pem").write_bytes(Issuer(days=(-9, -1)).pem)


OF_THE_CERTIFICATE = {
    "bus.pem expired on": lambda folder: Issuer().issue(folder, days=(-5, -1)),
    "lacks the DNS name bus-2": lambda folder: Issuer().issue(folder, name="bus-7"),
    "bus.pem: No such file": lambda folder: (folder / "bus.pem").unlink(),
    "bus.pem is no PEM certificate": lambda folder: (folder / "bus.pem").write_text("?"),
}
OTHERS = {
    "is not signed by the authority": foreign,
    "authority.pem expired on": expired_authority,
    "authority.pem: No such file": lambda folder: (folder / "authority.pem").unlink(),
    "bus.key: No such file": lambda folder: (folder / "bus.key").unlink(),
    "bus.key is not the": lambda folder: shutil.copy(folder.parent / "bus-1/bus.key", folder),
    "did you mean `load_mvar`": edit("load_mvar", "load_mvr"),
    "bus, load_mw: expected `float`, got `str`": edit("load_mw = 60.0", 'load_mw = "60"'),
    "v_min_pu: 1.2 is above": edit("v_min_pu = 0.95", "v_min_pu = 1.2"),
    "p_min_mw: 90.0 is above": edit("p_min_mw = 0.0", "p_min_mw = 90"),
    "2nd [[line]]: missing key `x_pu`": edit("x_pu = 0.12", ""),
    "time_zone: expected an IANA name": edit("[service]", '[service]\ntime_zone = "Mars"'),
    "--allow-method nowhere:Method": edit("[run]", '[run]\nmethod = "nowhere:Method"'),
    "day.csv, row 2": bad_profile,
}
HARMS = OF_THE_CERTIFICATE | OTHERS


@pytest.fixture
def folder(lay_out):
    return lay_out(chain(), tls=True)[2]


def test_a_good_folder_passes_and_is_left_as_it_is(folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    run = bus_command("check", folder)
    assert (run.returncode, run.stderr) == (0, "")
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("cause", HARMS)
@on_a_loop
async def test_what_check_finds_stops_the_bus(cause, folder):
    HARMS[cause](folder)
    assert cause in "\n".join(Findings(folder).causes)
    with pytest.raises(InputError):
        async with serving({2: folder}):
            pass


def test_no_cause_hides_another(folder, tmp_path):
    """Unless both are in one file, or the first leaves no certificate to compare with."""
    for count, pair in enumerate(itertools.combinations(HARMS, 2)):
        files = [{x for x in ("bus.pem", "bus.key", "authority", "DNS") if x in y} for y in pair]
        unread = (
            pair[0].startswith("bus.pem")
            and "expired" not in pair[0]
            and " is not " in f" {pair[1]}"
        )
        if files[0] & files[1] or unread or OF_THE_CERTIFICATE.keys() >= set(pair):
            continue
        copy = shutil.copytree(folder.parent, tmp_path / f"copy-{count}") / folder.name
        for cause in pair:
            HARMS[cause](copy)
        found = "\n".join(Findings(copy).causes)
        assert [cause for cause in pair if cause not in found] == [], found


def test_serve_lists_the_same_causes(folder):
    causes = ["bus.pem expired on", "bus.key: No such file", *list(OTHERS)[5:]]
    for cause in causes:
        HARMS[cause](folder)
    check, serve = (bus_command(verb, folder) for verb in ("check", "serve"))
    listed = check.stderr[check.stderr.index("error: ") :]
    assert (check.returncode, check.stdout) == (2, "")
    assert (serve.returncode, serve.stderr) == (2, listed)
    assert f"{len(causes)} things would stop this bus" in listed
    assert all(cause in listed for cause in causes)


def test_the_certificates_are_checked_even_if_the_config_is_in_ruins(folder):
    Issuer().issue(folder, name="bus-7", days=(-5, -1))
    edit("base_mva", "base")(folder)
    assert len(Findings(folder).causes) == 4
    edit("[bus]", "[bus")(folder)
    first, second = Findings(folder).causes
    assert "not valid TOML" in first and "expired" in second


@on_a_loop
async def test_a_port_in_use_counts_unless_the_bus_itself_has_it(folder):
    with socket.create_server(host_and_port(load_config(folder).service.listen)):
        (cause,) = Findings(folder).causes
    assert "service, listen: cannot listen on" in cause
    async with serving({2: folder}):
        assert Findings(folder).causes == []


def test_damaged_draws_and_plans_are_found(folder):
    rewrite(folder, run={"horizon": Horizon(2)}, privacy=Privacy(load_mw=1.0))
    assert Findings(folder).causes == []
    for name in ("plan.json", "draws.jsonl"):
        (folder / name).write_text("?")
    plan, draws = Findings(folder).causes
    assert "plan.json cannot be read" in plan and "draws.jsonl cannot be used" in draws


VALUES = ["nan", "inf", "-inf", "-1", "0", "1e308", '"x"', "[]", "[[1]]", "{}", "true", "9" * 30]


@pytest.mark.parametrize("seed", range(4))
def test_any_mixture_of_mistakes_is_listed_with_the_one_that_loading_names(seed, tmp_path):
    draw = random.Random(seed)
    more = "[run.horizon]\nperiods = 2\nhours = 1\n[privacy]\nepsilon = 1\ncost_per_mwh = 1\n"
    battery = "row energy_mwh energy_rating_mwh charge_rating_mw discharge_rating_mw q_max_mvar"
    more += "[[storage]]\n" + "".join(f"{key} = 1\n" for key in battery.split())
    good = GOOD.replace("[service]", "[service]\ninsecure = true")
    for _ in range(150):
        text = draw.choice([good, good + more])
        for old, new, _ in draw.sample(MISTAKES, draw.randrange(3)):
            text = re.sub(old, new, text, count=1)
        lines = text.split("\n")
        for at in draw.sample([i for i, x in enumerate(lines) if " = " in x], draw.randrange(5)):
            lines[at] = draw.choice(["", *[f"{lines[at].split()[0]} = {draw.choice(VALUES)}"] * 5])
        (tmp_path / "bus.toml").write_text("\n".join(lines))
        causes = [cause for cause in Findings(tmp_path).causes if ", tls" not in cause]
        try:
            load_config(tmp_path)
        except InputError as error:
            assert str(error) in causes
        else:
            assert all("cannot listen" in cause for cause in causes)
