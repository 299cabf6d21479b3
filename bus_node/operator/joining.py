"""To join a network, an operator makes a folder and a request, which the authority signs."""

import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from msgspec import Struct

from bus_node.config.file import CONFIG, ConfigFile, checked, load_config
from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError, explained
from bus_node.folder.files import REQUEST, close_to_others, write_atomically
from bus_node.formats.toml_file import convert, parse, read_text, respelt
from bus_node.maths.settings import RunSettings
from bus_node.operator import certificates
from bus_node.operator.certificates import AUTHORITY, AUTHORITY_KEY, PEM, Authority
from bus_node.operator.edit import first_config
from bus_node.operator.own_method import allowing
from bus_node.text import printable


class _HasRun(Struct):
    """Any file with a `[run]` table will do, such as a `bus.toml`. Nothing else is read."""

    run: RunSettings


def read_run(path: Path) -> tuple[dict[str, Any], RunSettings]:
    """Read a file's `[run]` table, as it is written and as it is understood."""
    document = parse(respelt(read_text(path), _HasRun), path)
    run = convert(document, _HasRun, str(path)).run
    return document["run"], run


def init(folder: Path, buses: Sequence[int], area: str, run_file: Path | None) -> Iterator[str]:
    """Make what the folder lacks, and a new request. Yield what to tell the operator."""
    path, (written, run) = folder / CONFIG, read_run(run_file) if run_file else ({}, None)
    with explained(folder):
        is_new = not path.exists()
    if is_new:
        if not (buses and run_file):
            raise InputError(f"{folder} has no {CONFIG} yet, so give --bus and --run")
        if len(buses) > 1 and not area:
            area = str(min(buses))
        text = first_config(written, buses, area)
        place = f"with {run_file}, {CONFIG} would be invalid"
        config = checked(convert(tomllib.loads(text), ConfigFile, place), place)
        with explained(folder):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_atomically(path, text.encode())
        yield f"wrote {path}: fill in its load, generators, lines and neighbours"
    else:
        config = _existing_config(folder, buses, area, run)
        yield f"kept {path}"
    close_to_others(folder, config)
    yield from request(folder, config)


def request(folder: Path, config: ServiceConfig) -> Iterator[str]:
    """Write a signing request, and a key if there is none. Yield what to tell the operator."""
    if flag := allowing(config.run.method):
        yield f"warning: the method in [run] is not peeropf's, and needs {printable(flag, 200)}"

    names = config.service.tls
    if (key_path := folder / names.key).exists():
        key = certificates.read_key(key_path)
        yield f"kept {key_path}"
    else:
        certificates.write_key(key := certificates.new_key(), key_path)
        yield f"wrote {key_path}: it never leaves this folder"
    named = config.border or config.numbers
    with explained(folder / REQUEST):
        write_atomically(folder / REQUEST, certificates.request(key, named))
    yield f"wrote {folder / REQUEST}, for {_buses(named)}: send it to the keeper of the authority"
    yield f"put the answer in {folder}, as {names.certificate} and {names.authority}"


def _existing_config(
    folder: Path, buses: Sequence[int], area: str, run: RunSettings | None
) -> ServiceConfig:
    config = load_config(folder)
    for flag, differs in (
        ("--bus", not set(buses) <= set(config.numbers)),
        ("--area", area and area != config.area),
        ("--run", run and run != config.run),
    ):
        if differs:
            raise InputError(
                f"{folder / CONFIG} is there already, for {config.label}, and {flag} differs from "
                "it; edit that file, or choose another folder"
            )
    return config


def sign(request: Path, folder: Path, out: Path, days: int) -> Iterator[str]:
    """Sign a request with the authority in `folder`. Yield what to tell its keeper."""
    key, buses = certificates.read_request(request)
    yield f"{request} asks to be {_buses(buses)}"
    own = [folder / AUTHORITY, folder / AUTHORITY_KEY]
    with explained(out):
        if out.resolve() in (each.resolve() for each in own) or not _may_replace(out):
            raise InputError(f"{out} is not a bus's certificate; choose another file for --out")
    with explained(folder):
        is_new = not any(each.exists() for each in own)
    if is_new:
        if (folder / CONFIG).exists():
            raise InputError(f"{folder} is a bus's folder; keep the authority's key out of those")
        Authority.new().save(folder)
        yield f"made a new authority in {folder}: keep {AUTHORITY_KEY} secret, and back it up"
    certificate = Authority.read(folder).sign(key, buses, days)
    with explained(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(out, certificate.public_bytes(PEM))
    yield f"wrote {out}, valid until {certificate.not_valid_after_utc:%Y-%m-%d}"
    yield f"if that operator runs {_buses(buses)}, send it back with {own[0]}"


def _may_replace(path: Path) -> bool:
    """An earlier certificate may be replaced, but no key or other file."""
    if not path.exists():
        return True
    data = path.read_bytes() if path.is_file() else b"other"
    return not data or (b"BEGIN CERTIFICATE-" in data and b"PRIVATE KEY" not in data)


def _buses(numbers: Sequence[int]) -> str:
    return f"bus{'es' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
