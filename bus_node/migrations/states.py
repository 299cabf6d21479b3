"""Checkpoints, plans, draws and digests, which can be read only beside the data of their bus."""

import hashlib
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from math import inf
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from bus_node.config import digests
from bus_node.config.file import CONFIG
from bus_node.config.in_force import expanded, states_of
from bus_node.config.tables import Draw, Line, ServiceConfig
from bus_node.errors import InputError
from bus_node.formats.toml_file import read_text
from bus_node.privacy.draws import Draws, Secret
from bus_node.profiles.timetable import cycle_of

_RUN_KEYS = (
    *("id", "base_mva", "bus_count", "diameter", "admittance_scale_pu", "load_scale_mw"),
    *("price_scale_per_mwh", "cost_scale_per_hour", "method", "rules", "mode", "flow_limit"),
    *("tolerance_pu", "max_rounds", "rounds", "paper", "horizon"),
)
_GENERATOR_KEYS = (
    *("row", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar"),
    *("cost", "reactive_cost", "q_per_p", "capability"),
)


def checkpoint(contents: dict[str, Any], config: ServiceConfig, folder: Path) -> dict[str, Any]:
    """Migrate the contents of a checkpoint of format 1 or 2. One of another network stays that."""
    rules = next((x for x in (1, 2) if contents["network"] == _network(config, x)), None)
    if "snapshot" in contents:
        snapshots = {str(config.numbers[0]): contents["snapshot"]}
        data = digests.data(config) if contents["own_data"] == _own_data(config) else ""
    else:
        snapshots, data = contents["snapshots"], data_digest(contents["data"], config, folder)
    if rules == 1 and config.run.method == "lines":
        for edges in (each.get("edges", {}) for each in snapshots.values()):
            edges |= {far: _widened(state) for far, state in edges.items()}
    return {
        "network": digests.network(config) if rules else "",
        "data": data,
        "snapshots": snapshots,
    }


def _widened(state: list[float]) -> list[float]:
    """Rules 1 kept six numbers for a coordinate, with no drifts, long averages or trend."""
    wide = state[:1]
    for circuit in range(1, len(state), 24):
        for start in range(circuit, circuit + 24, 6):
            wide += [*state[start : start + 6], 0.0, 0.0, *state[start + 3 : start + 5]]
        wide += [0.0] * 6
    return wide


def drop_ages_of_slots(snapshots: dict[str, Any], config: ServiceConfig) -> None:
    """Up to format 3, the circuits of each slot of a horizon stood behind an age of their own."""
    count = config.run.periods
    for number, snapshot in snapshots.items() if config.run.horizon else ():
        out = set(snapshot.get("out", ()))
        for far, old in snapshot.get("edges", {}).items():
            ends, state, at = {int(number), int(far)}, old[:1], 1
            rows = [line.row for line in config.lines if {line.from_bus, line.to_bus} == ends]
            for slot in range(count):
                if size := 46 * sum(row * count + slot not in out for row in rows):
                    state += old[at + 1 : (at := at + 1 + size)]
            snapshot["edges"][far] = state


def data_digest(stored: str | None, config: ServiceConfig, folder: Path) -> str:
    """Turn the digest in a result or a checkpoint into today's, if it is of this config's data."""
    if stored is None:
        return _by_checkpoint(config, folder)
    if stored.startswith(digests.VERSION):
        return stored
    retired: list[dict[str, int]] = [{"rules": 2}]
    with suppress(InputError):
        if found := re.search(r"(?im)^\s*diameter\s*=\s*(\d{1,9})", read_text(folder / CONFIG)):
            retired += [{"diameter": int(found[1])}, {"diameter": int(found[1]), "rules": 2}]
    return digests.data(config) if any(stored == _data(config, x) for x in retired) else stored


def ledger(document: Any, config: ServiceConfig) -> Any:
    """Migrate `plan.json`. Format 1 counted periods, and said in words how they were counted."""
    if not (isinstance(document, dict) and document.get("format") == 1):
        return document
    old, cycle = msgspec.convert(document, _Plan1, str_keys=True), cycle_of(config)
    known = cycle is not None and old.clock == _clock(config)
    planned = {row: each.planned_mwh[: None if known else 1] for row, each in old.storage.items()}
    counts = range(old.period, old.period + max([2, *map(len, planned.values())]))
    times = [cycle.start_of(count) if cycle and known else count - old.period for count in counts]
    plan: dict[str, Any] = {"period": times[:2], "times": times, "entered": times[0]}
    plan["since"] = times[0]
    plan["energies_mwh"] = {
        row: (x + x[-1:] * len(times))[: len(times)] for row, x in planned.items()
    }
    for place, key in enumerate(("before_mw", "outputs_mw")):
        outputs = ((row, x) for row, own in old.outputs_mw.items() for x in own[place : place + 1])
        plan[key] = {row: x for row, x in outputs if known and x is not None}
    written = {row: each.written_mwh for row, each in old.storage.items()}
    return json.loads(json.dumps({"run": old.run, "written_mwh": written, "plans": [plan]}))


class _Energies1(msgspec.Struct):
    written_mwh: float
    planned_mwh: list[float]


class _Plan1(msgspec.Struct):
    run: str = ""
    clock: str = ""
    period: int = 0
    storage: dict[int, _Energies1] = {}
    outputs_mw: dict[int, list[float | None]] = {}


def _clock(config: ServiceConfig) -> str:
    if (horizon := config.run.horizon) is None:
        return ""
    hours = [float(each) for each in horizon.lengths]
    hours, pace = hours[: 1 if len(set(hours)) == 1 else None], config.service.period_seconds
    return f"{horizon.periods} of {hours} h from {float(horizon.offset_hours)}, paced {pace}"


def of_parts(draws: Draws, parts: Sequence[Secret]) -> list[Draw] | None:
    """Split any draw of format 1, which was of a whole load or generator, among these secrets.

    Each part's noise there becomes its level, unless it has one.
    """
    first = parts[0]
    if (first.bus, first.of) not in draws.without_level:
        return None
    whole = first._replace(
        amounts=[x for part in parts for x in part.amounts],
        curves=[x for part in parts for x in part.curves],
    )
    if (old := draws.known(whole)) is None or old.delta:
        return None
    values, knots, split = iter(old.values), iter(old.limits), []
    for part in parts:
        limits = tuple(islice(knots, len(part.curves)))
        own = tuple(islice(values, len(part.places(limits))))
        draws.adopt(part, own, limits)
        split.append(Draw(*part.key(), old.epsilon, own, limits))
    return split


def differing_lines(stored: set[Line], of_case: set[Line]) -> set[Line]:
    """Early folders of a pandapower network have unnamed lines, with its converter's ratings."""
    if any(line.table for line in stored) or not any(line.table for line in of_case):
        return stored ^ of_case
    ours, theirs = (
        {replace(x.unnamed(), rating_mva=inf) for x in own} for own in (stored, of_case)
    )
    return ours ^ theirs


def _by_checkpoint(config: ServiceConfig, folder: Path) -> str:
    """A result of the first release has no digest, but the checkpoint beside it has."""
    try:
        stored = json.loads((folder / "checkpoint.json").read_bytes())["contents"]
        contents = checkpoint(stored, config, folder)
    except OSError:
        return digests.data(config)
    except (ValueError, LookupError, TypeError, AttributeError):
        return ""
    return str(contents["network"] and contents["data"])


def _data(config: ServiceConfig, retired: dict[str, int]) -> str:
    if (ahead := config.ahead) is not None:
        periods = [_data(each, retired) for each in states_of(config)]
        return digests.sha256_of(ahead.count, [bus.storage for bus in config.buses], periods)
    keys = msgspec.to_builtins(config.run) | retired
    run = {key: keys[key] for key in _RUN_KEYS if key in keys}
    buses = [
        {key: getattr(bus, key) for key in digests.BUS_KEYS}
        | {"name": "", "generator": bus.generators}
        for bus in map(expanded, config.buses)
    ]
    lines = digests.unnamed_lines(config)
    return digests.sha256_of(run, buses, lines, *filter(None, [config.privacy]))


def _network(config: ServiceConfig, rules: int) -> str:
    later = ([] if rules == 1 else [rules]) + ([config.run.periods] if config.run.horizon else [])
    return digests.sha256_of(*digests.layout(config), *later)


def _own_data(config: ServiceConfig) -> str:
    """Format 1 took the `repr` of the bus and its generators."""

    def spelt(name: str, table: object, keys: tuple[str, ...]) -> str:
        return f"{name}({', '.join(f'{key}={getattr(table, key)!r}' for key in keys)})"

    bus = config.buses[0]
    units = [spelt("Generator", each, _GENERATOR_KEYS) for each in bus.generators]
    generators = f"{units[0]}," if len(units) == 1 else ", ".join(units)
    text = f"({spelt('Bus', bus, (*digests.BUS_KEYS, 'name'))}, ({generators}))"
    return hashlib.sha256(text.encode()).hexdigest()
