"""One folder per service, holding all that it needs and nothing of any other."""

import csv
import functools
import io
import itertools
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import tomlkit
from msgspec import Struct
from msgspec.structs import fields, replace

from bus_node.clock.zones import stamp
from bus_node.config.checks import CONFIG
from bus_node.config.columns import LOAD_SCALE
from bus_node.config.file import file_of
from bus_node.config.tables import Ahead, ServiceConfig
from bus_node.storage import draws_file
from bus_node.storage.folder import (
    CHECKPOINT,
    DRAWS,
    PLAN,
    RESULT,
    STATE,
    STATUS,
    close_to_others,
    write_atomically,
)
from bus_node.storage.idle import idle
from launcher.common.atomic import adding
from launcher.prepare.horizon import spans_of


def write_folders(
    configs: Mapping[int, ServiceConfig],
    out: Path,
    addresses: Mapping[int, str],
    *,
    tls: bool,
    listen: Mapping[int, str] | None = None,
    force: bool = False,
) -> dict[int, Path]:
    """Write `out/bus-<number>/` or `out/area-<name>/` for each: all, or none if one is there.

    Neighbours dial a service at its entry in `addresses`. It listens there too, unless `listen`
    says otherwise. Only their owner can open the folders. With `force`, a folder that is there
    and is not being served gets the new bus, and loses the old one's state, but not its draws.
    """
    folders = {key: out / config.name for key, config in configs.items()}
    of_bus = {bus: addresses[key] for key, config in configs.items() for bus in config.numbers}
    authority = None
    if tls:
        from bus_node.operator.certificates import Authority

        authority = Authority.new()
    with adding(out, [folder.name for folder in folders.values()], force=force):
        reused = {folder for folder in folders.values() if folder.is_dir()}
        with ExitStack() as locks:
            for folder in reused:
                locks.enter_context(idle(folder))
            for folder, name in itertools.product(
                reused, (CHECKPOINT, PLAN, RESULT, STATE, STATUS)
            ):
                (folder / name).unlink(missing_ok=True)
        for number, folder in folders.items():
            folder.mkdir(mode=0o700, exist_ok=True)
            config = addressed(configs[number], of_bus, (listen or addresses)[number], tls=tls)
            if config.draws:
                write_atomically(folder / DRAWS, draws_file.encode(config.draws), durable=True)
            write_atomically(folder / CONFIG, config_text(config).encode())
            if config.ahead and config.service.profile:
                write_atomically(
                    folder / config.service.profile, _profile_text(config.ahead).encode()
                )
            if authority is not None:
                authority.issue(config.border or {number}, folder)
            close_to_others(folder, config)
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
    """The config as `bus.toml`, laid out as a person would write it."""
    comment = f"# The private config of {config.label}, for `peeropf-bus serve`."
    return f"{comment}\n\n{tomlkit.dumps(_plain(file_of(config)))}"


def _profile_text(ahead: Ahead) -> str:
    """With every digit. A profile needs some column, and this scale changes nothing."""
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
    """As dictionaries and lists, without the keys that have their defaults."""
    if isinstance(value, Struct):
        given = ((field, getattr(value, field.name)) for field in _fields(type(value)))
        return {field.encode_name: _plain(item) for field, item in given if item != field.default}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


_fields = functools.cache(fields)
