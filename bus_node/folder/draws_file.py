"""`draws.jsonl`: all the noise that a service has drawn. It only grows.

The first line has the size and the checksum of the rest, which has a line for each draw. New draws
are appended and flushed, and only then does the first line count them. So what lies beyond that
size was never used, and anything else that is amiss is damage.
"""

import hashlib
import math
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from bus_node.config.tables import Draw, ServiceConfig
from bus_node.errors import InputError, explained
from bus_node.folder.files import DRAWS, STATUS, write_atomically
from bus_node.folder.status import BusStatus, Spending, read
from bus_node.privacy.draws import Draws
from bus_node.privacy.noise import with_noise

FORMAT = 2
"""A line of format 1 is a valid one of this, so such a file is appended to as it is."""
GIVEN = "draws.given.jsonl"
"""This holds draws that a launcher has made since the folder had its own. The bus adds them."""
_HEAD_BYTES = 128
_lines = msgspec.json.Encoder().encode_lines


class _Head(Struct, frozen=True):
    format: int
    size: int = 0
    sha256: str = ""

    def encoded(self) -> bytes:
        return msgspec.json.encode(self).ljust(_HEAD_BYTES - 1) + b"\n"


def encode(draws: Iterable[Draw]) -> bytes:
    body = _lines(draws)
    return _Head(FORMAT, len(body), hashlib.sha256(body).hexdigest()).encoded() + body


def decode(data: bytes) -> list[Draw]:
    """Read the draws of a file, or raise a ValueError that says what is wrong with it."""
    try:
        head = msgspec.json.decode(data[:_HEAD_BYTES], type=_Head)
        if not 1 <= head.format <= FORMAT:
            raise ValueError(f"its format is {head.format}, and this peeropf reads up to {FORMAT}")
        body = data[_HEAD_BYTES:][: head.size]
        if (len(body), hashlib.sha256(body).hexdigest()) != (head.size, head.sha256):
            raise ValueError("it is damaged: its checksum is wrong")
        return msgspec.json.Decoder(Draw).decode_lines(body)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"it is damaged: {error}") from None


def read_draws(folder: Path) -> list[Draw]:
    """Read a folder's draws. Raises InputError if any that its status counts are lost."""
    status = read(folder / STATUS, BusStatus)
    made = status.privacy.draws if status and status.privacy else 0
    return list(dict.fromkeys(_read(folder / DRAWS, made) + _read(folder / GIVEN, 0)))


def _read(path: Path, made: int) -> list[Draw]:
    data, draws, why = None, [], "it is missing"
    with explained(f"{path} cannot be read"), suppress(FileNotFoundError):
        data = path.read_bytes()
    try:
        if data is not None:
            draws = decode(data)
            why = f"it has only {len(draws)} of the {made} draws that were made"
        if len(draws) >= made:
            return draws
    except ValueError as error:
        why = str(error)
    raise InputError(
        f"{path} cannot be used, since {why}. Restore it from a copy. New noise on the same data"
        f" would spend ε again; to accept that, remove it and {STATUS}"
    )


class StoredDraws:
    """The draws of a served folder, whose lock we hold. They are read once it hides anything."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / DRAWS
        self._draws: Draws | None = None
        self._stored = self._size = 0
        self._checksum = hashlib.sha256()

    def declared(self, config: ServiceConfig) -> ServiceConfig:
        """Add the noise, whose draws are on disk when this returns. Raises InputError."""
        if config.privacy is None:
            return config
        if self._draws is None:
            self._draws = Draws(read_draws(self._path.parent))
            self._checksum.update(lines := _lines(self._draws.all))
            self._stored, self._size = len(self._draws.all), len(lines)
        noisy = with_noise(config, self._draws)
        with explained(f"cannot write {self._path}, and no noise is used before it is there"):
            self._store(self._draws.all)
        return noisy

    def spending(self, config: ServiceConfig) -> Spending | None:
        if self._draws is None or (privacy := config.privacy) is None:
            return None
        return Spending(
            epsilon=privacy.epsilon,
            cost_per_mwh=privacy.cost_per_mwh,
            load_mw=privacy.load_mw,
            draws=self._stored,
            spent=math.fsum(self._draws.spent.values()),
            most_on_one=self._draws.most_spent(),
        )

    def _store(self, draws: list[Draw]) -> None:
        """A file that is not as we left it is written anew, from memory."""
        lines, checksum = _lines(draws[self._stored :]), self._checksum.copy()
        checksum.update(lines)
        if not self._is_as_left():
            write_atomically(self._path, encode(draws), durable=True)
        elif lines:
            head = _Head(FORMAT, self._size + len(lines), checksum.hexdigest())
            with self._path.open("r+b") as file:
                for place, data in ((_HEAD_BYTES + self._size, lines), (0, head.encoded())):
                    file.seek(place)
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
        self._stored, self._size, self._checksum = len(draws), self._size + len(lines), checksum

    def _is_as_left(self) -> bool:
        digest = self._checksum.hexdigest()
        heads = [_Head(number, self._size, digest).encoded() for number in range(1, FORMAT + 1)]
        with suppress(FileNotFoundError), self._path.open("rb") as file:
            return file.read(_HEAD_BYTES) in heads and file.seek(0, 2) == _HEAD_BYTES + self._size
        return False
