"""Whether a stored answer is still one to the data in its folder."""

from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from bus_node.config import digests
from bus_node.config.checks import CONFIG
from bus_node.config.tables import BusConfig
from bus_node.storage import checkpoint
from bus_node.storage.folder import CHECKPOINT
from bus_node.storage.report import BusResult


def against(result: BusResult, config: BusConfig, folder: Path) -> BusResult:
    """The result, with the status `stale` if it answers other data than these."""
    answered = result.data or _by_checkpoint(config, folder)
    if answered in (None, digests.data(config)):
        return result
    reason = f"{CONFIG} has changed since; serve the bus, or run `peeropf-bus reload` if it is up"
    return as_stale(result, reason)


def as_stale(result: BusResult, reason: str) -> BusResult:
    buses = {number: as_stale(each, reason) for number, each in result.buses.items()}
    return replace(result, status="stale", reason=reason, buses=buses)


def _by_checkpoint(config: BusConfig, folder: Path) -> str | None:
    """A result of the first release has no digest, but the checkpoint beside it has."""
    with suppress(OSError):
        try:
            return checkpoint.decode((folder / CHECKPOINT).read_bytes(), config).data
        except ValueError:
            return "of another network"
    return None
