"""The block cache: everything decoded, bounded in bytes and shared by all views."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

from rpffs.runtime.turns import turn

# What a key, an array header and a dictionary slot take, so that tiny blocks are bounded too.
_ENTRY_OVERHEAD = 512


class Weighed(Protocol):
    @property
    def nbytes(self) -> int: ...


Block = TypeVar("Block", bound=Weighed)


class BlockCache:
    """Least recently used blocks go first. Threads that want the same block share one decode."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.used = 0
        self.hits = 0
        self.misses = 0
        self._blocks: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._blocks

    def peek(self, key: Hashable) -> Any:
        """The block or None, without waiting."""
        with self._lock:
            found = self._blocks.get(key)
            if found is None:
                return None
            self._blocks.move_to_end(key)
            self.hits += 1
            return found[0]

    def get(self, key: Hashable, make: Callable[[], Block]) -> Block:
        block: Block | None = self.peek(key)
        if block is not None:
            return block
        with turn(self, key) as mine:
            # A block too large to keep still reaches the threads that waited for it.
            block = self.peek(key) if mine.result is None else mine.result
            if block is None:
                block = mine.result = make()
                self.put(key, block)
            return block

    def put(self, key: Hashable, block: Weighed) -> None:
        weight = block.nbytes + _ENTRY_OVERHEAD
        with self._lock:
            self.misses += 1
            if weight > self.capacity or key in self._blocks:
                return
            self._blocks[key] = (block, weight)
            self.used += weight
            while self.used > self.capacity:
                self.used -= self._blocks.popitem(last=False)[1][1]

    def clear(self) -> None:
        with self._lock:
            self._blocks.clear()
            self.used = 0
