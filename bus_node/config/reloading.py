"""Which changes of `bus.toml` a running service can take in."""

from pathlib import Path

from bus_node.config.tables import BusConfig
from bus_node.errors import InputError


def refuse_unless_live(running: BusConfig, edited: BusConfig, path: Path) -> None:
    before, after = _fixed(running), _fixed(edited)
    if changed := [what for what in before if before[what] != after.get(what)]:
        raise InputError(
            f"{path}: a running bus cannot take in a change of {changed[0]}; restart the bus first"
        )


def _fixed(config: BusConfig) -> dict[str, object]:
    run, service = config.run, config.service
    fixed: dict[str, object] = {"[run]": run, "its number or name": config.label}
    for key in (
        "listen",
        "insecure",
        "metrics",
        "tick_seconds",
        "resend_ticks",
        "checkpoint_seconds",
    ):
        fixed[f"`{key}`"] = getattr(service, key)
    if not run.can.find_diameter:  # They would outdate the diameter.
        fixed["its lines under rules 1"] = set(config.lines)
    return fixed
