"""Which changes of `bus.toml` a running service can take in."""

from pathlib import Path

from msgspec.structs import asdict

from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError

_LIVE = ("tls", "metrics_private", "profile", "period_seconds", "time_zone", "update_seconds")
"""The keys of `[service]` that need no restart."""


def refuse_unless_live(running: ServiceConfig, edited: ServiceConfig, path: Path) -> None:
    before, after = _fixed(running), _fixed(edited)
    if changed := [what for what in before if before[what] != after.get(what)]:
        raise InputError(
            f"{path}: a running bus cannot take in a change of {changed[0]}; restart the bus first"
        )


def _fixed(config: ServiceConfig) -> dict[str, object]:
    run, service = config.run, config.service
    fixed: dict[str, object] = {"[run]": run, "its number or name": config.label}
    return fixed | {f"`{key}`": value for key, value in asdict(service).items() if key not in _LIVE}
