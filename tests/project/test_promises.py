"""What the manual shows still works. To drop a name, give the step in CHANGELOG.md."""

import dataclasses
import inspect
import tomllib
import typing
from pathlib import Path

import msgspec.inspect
import pytest
import typer

import peeropf
from bus_node.config.file import ConfigFile
from bus_node.folder.status import BusStatus
from bus_node.operator import changes
from bus_node.profiles import table as profiles
from bus_node.schema import SCALES
from bus_node.service.cli import app as bus_app
from bus_node.stubs import operator_pb2, peer_pb2
from launcher.cli import make_app
from launcher.watch.controls import Change
from tests.project.test_docs import calls_in, calls_shown

PROMISED = tomllib.loads(Path(__file__).with_name("promised.toml").read_text())
APPS = {"peeropf": make_app(), "peeropf-bus": bus_app}


def test_the_package_offers_these_names_and_no_others():
    assert set(peeropf.__all__) == {*PROMISED["functions"], *PROMISED["classes"]}


@pytest.mark.parametrize(("name", "promised"), PROMISED["functions"].items())
def test_a_function_takes_what_it_took(name, promised):
    """Arguments before the star keep their places, and a new one needs a default."""
    positional, _, keywords = (part.split() for part in promised.partition("*"))
    signature = inspect.signature(getattr(peeropf, name))
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind(*positional)
    signature.bind(**dict.fromkeys(positional + keywords))


@pytest.mark.parametrize(("name", "promised"), PROMISED["classes"].items())
def test_a_class_has_what_it_had(name, promised):
    kind = getattr(peeropf, name)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    assert {*dir(kind), *(field.name for field in fields)} >= set(promised.split())


@pytest.mark.parametrize(("name", "promised"), PROMISED["commands"].items())
def test_a_command_takes_what_it_took(name, promised):
    program, _, verb = name.partition(" ")
    command = typer.main.get_command(APPS[program])
    command = command.commands[verb] if verb else command
    flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
    assert flags >= set(promised.split())


@pytest.mark.parametrize(("table", "promised"), PROMISED["rows"].items())
def test_a_row_of_a_result_has_what_it_had(table, promised):
    row, _ = typing.get_args(typing.get_type_hints(peeropf.Result)[table])
    assert set(row.__struct_fields__) >= set(promised.split())


def keys_in(kind, place):
    """Of a document and each table within it. A table that has occurred on the way is left out."""
    found, due = {}, [(place, msgspec.inspect.type_info(kind), ())]
    for place, info, above in due:
        if isinstance(info, msgspec.inspect.StructType):
            if info.cls not in above:
                found.setdefault(place, set()).update(each.encode_name for each in info.fields)
                due += [
                    (f"{place}.{x.encode_name}", x.type, (*above, info.cls)) for x in info.fields
                ]
        else:
            inner = (getattr(info, name, None) for name in ("type", "item_type", "value_type"))
            due += [(place, each, above) for each in (*inner, *getattr(info, "types", ())) if each]
    return found


def offered():
    """By the headings of promised.toml."""
    keys = keys_in(ConfigFile, "bus.toml") | keys_in(BusStatus, "status")
    keys |= keys_in(peeropf.Result, "result") | keys_in(Change, "change")
    keys["change.action"] = set(typing.get_args(Change.__annotations__["action"]))
    keys["reading"] = set(changes.KEYS)
    keys["profile"] = {*profiles.KEYS, *(x.key for x in SCALES)}
    keys |= {f"profile.{table}": set(own) for table, own in profiles.OF_ELEMENTS.items()}
    proto = {}
    for file in (peer_pb2.DESCRIPTOR, operator_pb2.DESCRIPTOR):
        for name, message in file.message_types_by_name.items():
            proto[name] = {f"{each.name}={each.number}" for each in message.fields}
        for name, service in file.services_by_name.items():
            proto[name] = {each.name for each in service.methods}
    return {"keys": keys, "proto": proto}


@pytest.mark.parametrize("heading", ["keys", "proto"])
def test_the_formats_have_just_the_keys_that_are_promised(heading):
    """So a new key is not released by accident either."""
    assert {k: set(v.split()) for k, v in PROMISED[heading].items()} == offered()[heading]


def test_every_flag_that_the_manual_shows_is_promised():
    for program, verb, flags in calls_in(calls_shown()):
        name = program if verb.startswith("-") else f"{program} {verb}"
        assert flags - {"--help"} <= set(PROMISED["commands"][name].split()), name
