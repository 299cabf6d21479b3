"""`peeropf split` and the folders that it writes."""

import pytest

from bus_node.config.file import load_config
from bus_node.errors import InputError
from bus_node.folder.files import locked
from launcher.cli import make_app
from launcher.prepare.folders import ephemeral_ports, read_hosts
from tests.bus_node.service.harness import chain

HOSTS = '[address]\n1 = "north.example:7001"\n2 = "[2001:db8::2]:7002"\n3 = "127.0.0.1:7003"\n'


def split(case, out, *flags):
    make_app()(["split", case, "--out", str(out), *map(str, flags)], standalone_mode=False)


def test_by_default_buses_get_tls_and_lasting_loopback_ports(tmp_path):
    split("case9", tmp_path)
    folders = sorted(tmp_path.iterdir())
    assert [folder.name for folder in folders] == [f"bus-{n}" for n in range(1, 10)]
    ports, keys = set(), set()
    for folder in folders:
        names = {path.name for path in folder.iterdir()}
        assert names == {"bus.toml", "authority.pem", "bus.pem", "bus.key"}
        assert (folder / "bus.key").stat().st_mode & 0o777 == 0o600
        assert folder.stat().st_mode & 0o777 == 0o700
        assert sum(path.read_text().count("BEGIN PRIVATE") for path in folder.iterdir()) == 1
        service = load_config(folder).service
        assert not service.insecure
        ports.add(int(service.listen.removeprefix("127.0.0.1:")))
        keys.add((folder / "bus.key").read_text())
    assert len(ports) == len(keys) == 9
    assert ports.isdisjoint(ephemeral_ports())


def test_a_hosts_file_gives_the_addresses(tmp_path):
    hosts = tmp_path / "hosts.toml"
    hosts.write_text(HOSTS + '[listen]\n2 = "[::]:9"\n')
    split("paper3", tmp_path / "out", "--hosts", hosts, "--insecure")
    configs = [load_config(tmp_path / f"out/bus-{n}") for n in (1, 2, 3)]
    assert [each.service.listen for each in configs] == ["0.0.0.0:7001", "[::]:9", "127.0.0.1:7003"]
    assert configs[0].neighbours[0].address == "[2001:db8::2]:7002"
    assert not list(tmp_path.glob("out/*/*.key"))


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('3 = "127.0.0.1:7003"', "", "address: none for bus 3"),
        ("3 =", "4 =", "address, 4: the case has no such bus"),
        (":7001", "", "address, 1: expected host:port"),
        ("127.0.0.1:7003", "north.example:7001", "bus 1 and bus 3 share"),
        ("[address]", "[adress]", "did you mean `address`"),
    ],
)
def test_a_mistake_in_a_hosts_file_is_named(old, new, complaint, tmp_path):
    (tmp_path / "hosts").write_text(HOSTS.replace(old, new))
    with pytest.raises(InputError, match=complaint):
        read_hosts(tmp_path / "hosts", chain())


def test_nothing_is_overwritten_unasked_or_under_a_running_bus(tmp_path):
    folder = tmp_path / "bus-3"
    folder.mkdir()
    for name in ("bus.toml", "result.json", "notes.txt"):
        (folder / name).write_text("mine")
    with pytest.raises(InputError, match="bus-3 is already there"):
        split("paper3", tmp_path)
    with locked(folder), pytest.raises(InputError, match="being served"):
        split("paper3", tmp_path, "--force")
    assert list(tmp_path.iterdir()) == [folder]
    assert (folder / "bus.toml").read_text() == "mine"

    split("paper3", tmp_path, "--force")
    assert load_config(folder).numbers == (3,)
    assert not (folder / "result.json").exists()
    assert (folder / "notes.txt").read_text() == "mine"
