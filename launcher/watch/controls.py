"""What the live page's buttons do, and how to undo it all."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from msgspec import Struct

from bus_node.errors import InputError
from bus_node.operator.client import NotServingError, call
from bus_node.operator.edit import OPEN_THERE
from bus_node.operator.updating import update
from bus_node.stubs.operator_pb2 import UpdateRequest
from launcher.observe import Observation

Switch = Callable[[int, bool], None]
"""A function that silences a service, or brings it back."""


class Change(Struct, frozen=True, forbid_unknown_fields=True):
    action: Literal["load", "open", "close", "kill", "restart", "reset"]
    bus: int | None = None
    row: int | None = None
    mw: float | None = None
    mvar: float | None = None


class Controls:
    """It carries out the page's changes, and can undo them. A service goes by its first bus."""

    def __init__(self, switch: Switch | None) -> None:
        self.switch = switch
        self.silenced: frozenset[int] = frozenset()
        self._undo: dict[tuple[int, str, int], UpdateRequest] = {}
        """By service and load or line, what restores it as it was before our first change."""
        self._lock = threading.Lock()

    @property
    def changed(self) -> bool:
        return bool(self._undo or self.silenced)

    def carry_out(self, change: Change, look: Observation) -> list[str]:
        """Make the change, and say what a profile makes of it. Raises InputError."""
        with self._lock:
            if change.action == "reset":
                self._reset(look)
                return []
            if change.action in ("open", "close"):
                return self._switch_line(change, look)
            if change.bus is None or (key := look.job.owners.get(change.bus)) is None:
                raise InputError(f"there is no bus {change.bus}")
            if change.action == "load":
                bus = next(x for x in look.written[key].buses if x.number == change.bus)
                wanted = UpdateRequest(bus=bus.number, load_mw=change.mw, load_mvar=change.mvar)
                before = UpdateRequest(bus=bus.number, load_mw=bus.load_mw, load_mvar=bus.load_mvar)
                if wanted == before:  # As a reading it would win over the profile.
                    return []
                notes = _send(look, key, wanted)
                self._undo.setdefault((key, "load", bus.number), before)
                return notes
            self._switch_service(key, on=change.action == "restart")
            return []

    def _switch_line(self, change: Change, look: Observation) -> list[str]:
        """Switch a line at both ends. Where rows repeat, the change must name one of its buses."""
        ends = [
            (key, line)
            for key, config in look.written.items()
            for line in config.lines
            if line.row == change.row and change.bus in (None, line.from_bus, line.to_bus)
        ]
        if len({(line.from_bus, line.to_bus) for _, line in ends}) != 1:
            raise InputError(f"there is {'more than one' if ends else 'no'} line {change.row}")
        notes = []
        for key, line in ends:
            notes += _send(look, key, _position(line.row, change.action == "open"))
            self._undo.setdefault((key, "line", line.row), _position(line.row, line.open))
        return [x for x in dict.fromkeys(notes) if len(ends) == 1 or OPEN_THERE not in x]

    def _switch_service(self, key: int, on: bool) -> None:
        if self.switch is None:
            raise InputError("these buses are not ours to kill or start")
        self.switch(key, on)
        self.silenced = self.silenced - {key} if on else self.silenced | {key}

    def _reset(self, look: Observation) -> None:
        for (key, kind, number), request in list(self._undo.items()):
            if key in look.folders:
                _send(look, key, request)
            del self._undo[key, kind, number]
        for key in self.silenced:
            self._switch_service(key, on=True)


def _position(row: int, opened: bool) -> UpdateRequest:
    return UpdateRequest(open_lines=[row]) if opened else UpdateRequest(close_lines=[row])


def _send(look: Observation, key: int, request: UpdateRequest) -> list[str]:
    """A click does not wait for the run under way, as a meter's reading does."""
    reply = update(look.folders[key], request)
    if reply.held and look.written[key].service.update_seconds is None:
        with suppress(NotServingError):
            call(look.folders[key], "Reload")
    return list(reply.notes)
