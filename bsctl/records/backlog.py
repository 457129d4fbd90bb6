"""The queue from the loop to the record's writer: a ring of bytes in shared memory.

Putting an item in takes no lock and no system call, so the writer can never delay the loop while
there is room. Each counter is changed by one side only, and counts bytes since the start.
"""

import io
import mmap
import pickle
from collections.abc import Callable, Iterator
from typing import Any

from bsctl._support.shared_memory import SharedMemory

MOST_BYTES = 2**26  # 18 s of episodes at 1 ms, or 4 s at 5 ms with raw samples
_WRITTEN, _WHOLE, _TAKEN = range(3)  # `_WHOLE` is where the last complete item ends
_COUNTER_BYTES = 64


def backlog_for_thread() -> memoryview:
    """Return a smaller ring, for a run that can wait. Memory use grows until it has gone round."""
    return memoryview(mmap.mmap(-1, _COUNTER_BYTES + MOST_BYTES // 4))


def backlog_for_process() -> SharedMemory:
    """Return the memory with each page touched, since the first touch would be slow in a slot."""
    memory = SharedMemory(_COUNTER_BYTES + MOST_BYTES)
    pages = memory.view[:: mmap.PAGESIZE]
    pages[:] = bytes(len(pages))
    return memory


class _Ring:
    def __init__(self, memory: memoryview) -> None:
        self._counters = memory[:_COUNTER_BYTES].cast("Q")
        self._bytes = memory[_COUNTER_BYTES:]


class Sender(_Ring):
    """The loop's end. While the ring is full it calls `wait`, with the count of calls so far."""

    def __init__(self, memory: memoryview, wait: Callable[[int], None]) -> None:
        super().__init__(memory)
        self._wait = wait

    def put(self, item: object) -> None:
        pickle.dump(item, self, 5)  # large arrays go straight to `write`, without a copy
        self._counters[_WHOLE] = self._counters[_WRITTEN]

    def write(self, data: Any) -> None:
        rest, size, waits = pickle.PickleBuffer(data).raw(), len(self._bytes), 0
        while len(rest):
            written = self._counters[_WRITTEN]
            start = written % size
            count = min(len(rest), size - start, size - written + self._counters[_TAKEN])
            if count:
                self._bytes[start : start + count] = rest[:count]
                self._counters[_WRITTEN], rest, waits = written + count, rest[count:], 0
            else:
                self._wait(waits)
                waits += 1


class Taker(_Ring):
    """The writer's end."""

    def __init__(self, memory: memoryview) -> None:
        super().__init__(memory)
        self._unfinished = b""

    def take(self, settle: Callable[[], object]) -> Iterator[Any]:
        """Empty the ring, and return its complete items.

        Args:
            settle: A system call. It is made after the counters are read, because on some
                processors they can arrive from the other core just before the bytes do.
        """
        whole, written = self._counters[_WHOLE], self._counters[_WRITTEN]
        settle()
        taken, size = self._counters[_TAKEN], len(self._bytes)
        start, stop = taken % size, taken % size + written - taken
        wrapped = self._bytes[: max(stop - size, 0)]
        data = b"".join((self._unfinished, self._bytes[start:stop], wrapped))
        self._counters[_TAKEN] = written
        end = len(data) - (written - whole)
        self._unfinished = data[end:]
        return _items(io.BytesIO(data), end)


def _items(stream: io.BytesIO, end: int) -> Iterator[Any]:
    while stream.tell() < end:
        yield pickle.load(stream)
