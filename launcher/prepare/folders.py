"""One folder and address for each service. A folder holds all that it needs, and nothing else."""

import csv
import functools
import io
import random
import socket
from collections.abc import Collection, Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Literal

import tomlkit
from msgspec import Struct, field
from msgspec.structs import fields, replace

from bus_node.clock.times import spans_of, stamp
from bus_node.config.address import LOOPBACK, address_complaints, host_and_port
from bus_node.config.file import CONFIG, file_of
from bus_node.config.tables import Draw, HorizonData, ServiceConfig
from bus_node.devices import DEVICES
from bus_node.errors import InputError
from bus_node.folder import draws_file, files
from bus_node.folder.status import idle
from bus_node.formats.toml_file import read_toml
from bus_node.maths.settings import Table
from bus_node.schema import LOAD_SCALE
from launcher.common.atomic import adding
from launcher.common.text import buses_named, listed

_fields = functools.cache(fields)
PORTS = range(10_000, 2**16)

_OF_A_RUN = (files.CHECKPOINT, files.PLAN, files.RESULT, files.STATE, files.STATUS)
"""A folder that gets a new bus loses these files."""

Addresses = dict[int, str]


def write_folders(
    configs: Mapping[int, ServiceConfig],
    out: Path,
    addresses: Mapping[int, str],
    *,
    tls: bool,
    listen: Mapping[int, str] | None = None,
    force: bool = False,
    only: int | None = None,
) -> dict[int, Path]:
    """Write `out/bus-<number>/` or `out/area-<name>/` for each: all, or none if one is there.

    Neighbours dial a service at its entry in `addresses`. It listens there too, unless `listen`
    says otherwise. Only their owner can open the folders. With `force`, a folder that is there
    and is not being served gets the new bus, and loses the old one's state, but not its draws.
    The service that is to be the `only` one gets no credentials, since others' must fit them.
    """
    folders = {key: out / x.name for key, x in configs.items() if only in (None, key)}
    of_bus = {bus: addresses[key] for key, config in configs.items() for bus in config.numbers}
    authority = None
    if tls and only is None:
        from bus_node.operator.certificates import Authority

        authority = Authority.new()
    with adding(out, [folder.name for folder in folders.values()], force=force):
        reused = {folder for folder in folders.values() if folder.is_dir()}
        with ExitStack() as locks:
            for folder in reused:
                locks.enter_context(idle(folder))
            for path in (folder / name for folder in reused for name in _OF_A_RUN):
                path.unlink(missing_ok=True)
        for number, folder in folders.items():
            folder.mkdir(mode=0o700, exist_ok=True)
            config = addressed(configs[number], of_bus, (listen or addresses)[number], tls=tls)
            if config.draws:
                draws = draws_file.encode(config.draws)
                files.write_atomically(folder / files.DRAWS, draws, durable=True)
            files.write_atomically(folder / CONFIG, config_text(config).encode())
            if config.ahead and (name := config.service.profile):
                files.write_atomically(folder / name, _profile_text(config.ahead).encode())
            if authority is not None:
                authority.issue(config.border or {number}, folder)
            files.close_to_others(folder, config)
    return folders


def addressed(
    config: ServiceConfig, addresses: Mapping[int, str], listen: str, *, tls: bool
) -> ServiceConfig:
    return replace(
        config,
        service=replace(config.service, listen=listen, insecure=not tls),
        neighbours=tuple(replace(each, address=addresses[each.bus]) for each in config.neighbours),
    )


def config_text(config: ServiceConfig) -> str:
    """Write the config as `bus.toml`, laid out as a person would write it."""
    comment = f"# The private config of {config.label}, for `peeropf-bus serve`."
    tables = _plain(file_of(config))
    devices = (table.KEY for table in DEVICES.values())
    for key in (*devices, "line", "dc_line", "neighbour", "outage"):
        if key in tables:
            tables[key] = tables.pop(key)  # These follow the settings and the bus.
    return f"{comment}\n\n{tomlkit.dumps(tables)}"


def _profile_text(ahead: HorizonData) -> str:
    """Write the periods with every digit. A profile needs a column, so it has a scale of 1."""
    periods = [{LOAD_SCALE: 1.0} | period for period in ahead.values]
    columns, text = sorted(set().union(*periods)), io.StringIO()
    rows = ([period.get(column, "") for column in columns] for period in periods)
    times, heads = ahead.times, ["period"]
    names = [[name] for name in ahead.names]
    if times is not None and (spans := spans_of(times)):
        heads = ["period", "end"]
        names = [[stamp(moment, times.zone) for moment in span] for span in spans]
    named = ([*name, *row] for name, row in zip(names, rows, strict=True))
    csv.writer(text, lineterminator="\n").writerows([[*heads, *columns], *named])
    return text.getvalue()


def _plain(value: Any) -> Any:
    """Turn tables into dictionaries and lists, without the keys that have their defaults."""
    if isinstance(value, Struct):
        given = ((field, getattr(value, field.name)) for field in _fields(type(value)))
        return {x.encode_name: _plain(item) for x, item in given if item not in (x.default, {})}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


class _HostsFile(Table, frozen=True):
    address: dict[str, str]
    listen: dict[str, str] = field(default_factory=dict)
    format: Literal[1] = 1


def read_hosts(
    path: Path, configs: Mapping[int, ServiceConfig], may_name_others: bool = False
) -> tuple[Addresses, Addresses]:
    """Read where each service is dialled, and where it listens. An area's key is `area-<name>`."""
    hosts = read_toml(path, _HostsFile)
    keys = {config.name if config.area else str(key): key for key, config in configs.items()}

    def by_service(name: str, table: dict[str, str]) -> Addresses:
        for key, address in table.items():
            place = f"{path}: {name}, {key}"
            if key in keys:
                for complaint in address_complaints(place, address):
                    raise InputError(complaint)
            elif not may_name_others:
                raise InputError(f"{place}: the case has no such bus in service, nor such an area")
        return {keys[key]: address for key, address in table.items() if key in keys}

    dialled = by_service("address", hosts.address)
    if missing := [key for key in configs if key not in dialled]:
        areas = [configs[key].name for key in missing if configs[key].area]
        raise InputError(f"{path}: address: none for {listed(areas) or buses_named(missing)}")
    owners: dict[str, int] = {}
    for key, address in dialled.items():
        if owners.setdefault(address, key) != key:
            both = f"{configs[owners[address]].label} and {configs[key].label}"
            raise InputError(f"{path}: address: {both} share {address}")
    listening = {key: _default_listen(address) for key, address in dialled.items()}
    return dialled, listening | by_service("listen", hosts.listen)


def _default_listen(address: str) -> str:
    """A host may not know the address by which others reach it, so it listens on all of its own."""
    host, port = host_and_port(address)
    local = host in ("localhost", "[::1]") or host.startswith("127.")
    return address if local else f"0.0.0.0:{port}"


def loopback_addresses(buses: Collection[int]) -> Addresses:
    """Find ports that are free now, and that the system will not lend out in the meantime."""
    lent = ephemeral_ports()
    candidates = list(PORTS)
    random.SystemRandom().shuffle(candidates)
    candidates.sort(key=lambda port: port in lent)
    addresses = dict(zip(buses, filter(_is_free, candidates), strict=False))
    if len(addresses) < len(buses):
        raise InputError(f"there are not {len(buses)} free ports on {LOOPBACK}; use --hosts")
    return {bus: f"{LOOPBACK}:{port}" for bus, port in addresses.items()}


def ephemeral_ports() -> range:
    with suppress(OSError, ValueError):
        low, high = Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split()
        return range(int(low), int(high) + 1)
    return range(32_768, 2**16)


def _is_free(port: int) -> bool:
    with suppress(OSError), socket.socket() as probe:
        probe.bind((LOOPBACK, port))
        return True
    return False


def draws_in(out: Path) -> Iterable[Draw]:
    """Read the draws of folders that are to be replaced, so that the same data keep their noise."""
    folders = sorted(path for kind in ("bus", "area") for path in out.glob(f"{kind}-*/"))
    return [draw for folder in folders for draw in draws_file.read_draws(folder)]
