"""Walk a level-5 .mat file before SciPy reads it.

SciPy trusts the sizes and type codes in a file. A damaged one can make it allocate gigabytes or
crash the interpreter, and a small one can unpack to any size. This walk builds no arrays.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice

from launcher.cases import limits

HEADER_BYTES = 128

# Types of element.
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_ARRAY, _COMPRESSED = 14, 15

# Classes of array. Those between _SPARSE and _FUNCTION are numeric.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX_FLAG = 0x800

Elements = Iterator[tuple[int, memoryview]]


class LayoutError(ValueError):
    """The file is past a limit, or its parts do not add up."""


def unpacked(data: bytes) -> bytes:
    """The same file with nothing compressed, once its layout is found sound."""
    walk = _Walk("<" if data[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">")
    whole = bytearray(data[:HEADER_BYTES])
    for kind, body in walk.elements(memoryview(data)[HEADER_BYTES:]):
        if kind == _COMPRESSED:
            whole += zlib.decompressobj().decompress(body, limits.FILE_BYTES + 1 - len(whole))
        else:
            whole += struct.pack(f"{walk.order}II", kind, len(body)) + body
        if len(whole) > limits.FILE_BYTES:
            raise LayoutError(f"it unpacks to more than the limit of {limits.FILE_BYTES >> 20} MiB")
    walk.arrays(walk.elements(memoryview(whole)[HEADER_BYTES:]), depth=0)
    return bytes(whole)


class _Walk:
    def __init__(self, order: str) -> None:
        self.order = order
        self._elements = 0

    def elements(self, data: memoryview) -> Elements:
        position = 0
        while position < len(data):
            self._elements += 1
            if self._elements > limits.PIECES:
                raise LayoutError(f"it has more than the limit of {limits.PIECES:,} parts")
            kind, size = struct.unpack_from(f"{self.order}II", data, position)
            if kind >> 16:  # up to four bytes share eight with their tag
                kind, size, start, room = kind & 0xFFFF, kind >> 16, position + 4, 4
                _require(kind in _PLAIN)
            else:
                start, room = position + 8, size + (0 if kind == _COMPRESSED else -size % 8)
            _require(size <= room and start + room <= len(data))
            yield kind, data[start : start + size]
            position = start + room

    def arrays(self, elements: Elements, depth: int) -> int:
        """Check that all the remaining elements are sound arrays, and count them."""
        if depth > limits.NESTING:
            raise LayoutError(f"it nests deeper than the limit of {limits.NESTING}")
        count = 0
        for kind, body in elements:
            _require(kind == _ARRAY and len(body) % 8 == 0 and (depth > 0 or len(body) > 0))
            if body:
                self._array(body, depth)
            count += 1
        return count

    def _array(self, body: memoryview, depth: int) -> None:
        parts = self.elements(body)
        flags, _ = struct.unpack(f"{self.order}II", *_plain(parts, 1))
        kind, imaginary = flags & 0xFF, bool(flags & _COMPLEX_FLAG)
        if kind == _OPAQUE:
            _plain(parts, 3)
            _require(self.arrays(parts, depth + 1) == 1)
            return
        shape, _name = _plain(parts, 2)
        _require(8 <= len(shape) <= 4 * limits.NESTING)
        sides = struct.unpack(f"{self.order}{len(shape) // 4}i", shape)
        cells = math.prod(sides)
        _require(min(sides) >= 0 and max(sides) <= limits.MATRIX_CELLS)
        _require(kind == _SPARSE or cells <= min(len(body), limits.MATRIX_CELLS))
        inner = 0
        if kind in (_STRUCT, _OBJECT):
            *_, length, names = _plain(parts, 2 if kind == _STRUCT else 3)
            (name_bytes,) = struct.unpack(f"{self.order}i", length)
            _require(name_bytes > 0 and (not names or names[-1] == 0))
            inner = cells * (len(names) // name_bytes)
        elif kind in (_CELL, _FUNCTION):
            inner = cells if kind == _CELL else 1
        else:
            _require(_CHAR <= kind < _FUNCTION)
            _plain(parts, (3 if kind == _SPARSE else 1) + (imaginary and kind != _CHAR))
        _require(self.arrays(parts, depth + 1) == inner)


def _plain(parts: Elements, count: int) -> list[memoryview]:
    """The next `count` elements, which must hold numbers or text."""
    bodies = [body for kind, body in islice(parts, count) if kind in _PLAIN]
    _require(len(bodies) == count)
    return bodies


def _require(sound: bool) -> None:
    if not sound:
        raise LayoutError("it is damaged or cut short")
