"""Random access to compressed data, within one allowance of memory for the whole process."""

import threading
from bisect import bisect_right, insort
from collections import OrderedDict
from typing import Generic, TypeVar

from rpffs.errors import FormatError
from rpffs.limits import KIB, MIB
from rpffs.media.compression.cursors import Cursor, damaged
from rpffs.runtime.turns import turn

PIECE = 128 * KIB
_KEPT_BEHIND = 4 * MIB
_FIRST_SPACING = MIB
_CHECKPOINTS_OF_ONE_STREAM = 10 * MIB
_OVERHEAD = 2 * KIB  # An entry, and the stream that it may be the last to keep alive.

T = TypeVar("T")
_Key = tuple["Stream", int]


class _Pool(Generic[T]):
    """A thread-safe cache, bounded in bytes, that drops the least recently used item."""

    def __init__(self, capacity: int) -> None:
        self._free = capacity
        self._items: OrderedDict[_Key, tuple[T, int]] = OrderedDict()
        self._lock = threading.Lock()

    def __contains__(self, key: _Key) -> bool:
        return key in self._items

    def get(self, key: _Key) -> T | None:
        with self._lock:
            if key not in self._items:
                return None
            self._items.move_to_end(key)
            return self._items[key][0]

    def take(self, key: _Key) -> T | None:
        with self._lock:
            return self._remove(key) if key in self._items else None

    def put(self, key: _Key, item: T, cost: int) -> None:
        with self._lock:
            if key in self._items:
                self._remove(key)
            self._items[key] = item, cost + _OVERHEAD
            self._free -= cost + _OVERHEAD
            while self._free < 0:
                self._remove(next(iter(self._items)))

    def _remove(self, key: _Key) -> T:
        item, cost = self._items.pop(key)
        self._free += cost
        return item


_pieces = _Pool[bytes](8 * MIB)
_checkpoints = _Pool[Cursor](12 * MIB)
_resting = _Pool[Cursor](12 * MIB)


class Stream:
    """Unpacks in pieces, going on from the nearest checkpoint or from where a read stopped."""

    def __init__(self, origin: Cursor, most: int) -> None:
        self.size: int | None = None
        """The unpacked size. It is None until the end is reached and every checksum has passed."""
        self._origin = origin
        self._most = most
        self._damage: str | None = None
        self._spacing = _FIRST_SPACING
        self._checkpoints: list[int] = []
        self._resting: list[int] = []

    def read(self, offset: int, length: int) -> bytes:
        """Read unpacked bytes. They are not known to be sound until `verify` has returned."""
        end = offset + length if self.size is None else min(offset + length, self.size)
        parts = []
        while offset < end:
            skip = offset % PIECE
            part = self._piece(offset - skip)[skip : skip + end - offset]
            if not part:
                break
            parts.append(part)
            offset += len(part)
        return b"".join(parts)

    def head(self, length: int) -> bytes:
        """Like `read(0, length)`, but unpacks no further than that."""
        self._raise_if_damaged()
        data = _pieces.get((self, -1)) or b""
        if len(data) < length:
            data = _fill(self._origin.fork(), length)
            _pieces.put((self, -1), data, len(data))
        return data

    def verify(self) -> None:
        if self.size is None:
            self._piece(self._most - self._most % PIECE)
        self._raise_if_damaged()

    def _raise_if_damaged(self) -> None:
        if self._damage:
            raise FormatError(self._damage)

    def _piece(self, start: int) -> bytes:
        piece = _pieces.get((self, start))
        if piece is not None:
            return piece
        with turn(self):
            self._raise_if_damaged()
            try:
                return _pieces.get((self, start)) or self._unpack(start)
            except FormatError as error:
                self._damage = error.cause
                raise

    def _unpack(self, start: int) -> bytes:
        cursor = self._nearest(start)
        _fill(cursor, -cursor.position % PIECE)
        while True:
            at = cursor.position
            piece = _fill(cursor, PIECE)
            if cursor.position > self._most:
                raise damaged(f"it unpacks to more than {self._most:,} bytes")
            if piece and start - at <= _KEPT_BEHIND:
                _pieces.put((self, at), piece, len(piece))
            if len(piece) < PIECE:
                self.size = cursor.position
                return piece if at == start else b""
            self._add_checkpoint(cursor)
            if at == start:
                self._resting = [each for each in self._resting if (self, each) in _resting]
                self._resting.append(cursor.position)
                _resting.put((self, cursor.position), cursor, cursor.cost)
                return piece

    def _nearest(self, start: int) -> Cursor:
        best = self._origin
        number = bisect_right(self._checkpoints, start)
        while number and best is self._origin:
            number -= 1
            best = _checkpoints.get((self, self._checkpoints[number])) or best
            if best is self._origin:
                del self._checkpoints[number]
        for position in sorted(self._resting, reverse=True):
            if best.position <= position <= start and (cursor := _resting.take((self, position))):
                return cursor
        return best.fork()

    def _add_checkpoint(self, cursor: Cursor) -> None:
        if self._near_checkpoint(cursor.position):
            return
        fork = cursor.fork()
        if self._near_checkpoint(fork.position):
            return
        insort(self._checkpoints, fork.position)
        _checkpoints.put((self, fork.position), fork, fork.cost)
        if len(self._checkpoints) * (fork.cost + _OVERHEAD) > _CHECKPOINTS_OF_ONE_STREAM:
            for position in self._checkpoints[::2]:
                _checkpoints.take((self, position))
            del self._checkpoints[::2]
            self._spacing *= 2

    def _near_checkpoint(self, position: int) -> bool:
        number = bisect_right(self._checkpoints, position)
        return position - (self._checkpoints[number - 1] if number else 0) < self._spacing


def _fill(cursor: Cursor, length: int) -> bytes:
    parts = []
    while length and (part := cursor.read(length)):
        parts.append(part)
        length -= len(part)
    return b"".join(parts)
