"""Designing in a process of its own, which never holds the loop's interpreter.

A design's tables take several megabytes. The process writes them into shared memory, and the loop
uses them where they lie, so taking a design costs the loop no copy.
"""

import mmap
import pickle
import signal
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np

from bsctl._support.processes import Helper, portable, started_helper
from bsctl._support.shared_memory import SharedMemory
from bsctl.errors import BsctlError
from bsctl.methods.engine import Engine
from bsctl.models.values import Design, State

_BUFFERS = 4  # for the design in effect, the next, and two that something still refers to
_SPARE_BYTES = 2**25  # in each buffer, since tables can grow as a method learns
_COPIED_BYTES = 2**15  # a smaller array is copied, so that keeping it does not hold a buffer
_ALIGNMENT = 64
_PATIENCE_S = 120  # for the first design, which may have to compile
_ASK_EVERY = 16  # calls; asking the pipe takes a hundred times as long as reading a flag

Bytes = np.ndarray[Any, np.dtype[np.uint8]]


class _Message(NamedTuple):
    """A pickled value: where its pickle and each large array lie in a buffer, or else `whole`."""

    spans: list[tuple[int, int]]
    whole: bytes = b""


class _Memory:
    """A flag that says that a reply has been sent, a buffer for states, and buffers for designs."""

    def __init__(self, shared: SharedMemory) -> None:
        self.flag, self._view = shared.view[:1], shared.view[mmap.PAGESIZE :]
        self._buffer_bytes = len(self._view) // (_BUFFERS + 1)

    def buffer(self, number: int | None) -> Bytes:
        """Return a new array over a buffer. It lives as long as any that is unpacked from it."""
        if number is None:
            return np.empty(0, np.uint8)
        return np.frombuffer(self._view, np.uint8, self._buffer_bytes, number * self._buffer_bytes)

    def for_states(self) -> Bytes:
        return self.buffer(_BUFFERS)


class DesignProcess:
    """The loop's side of the process. It is a `Worker`."""

    def __init__(self, helper: Helper, memory: _Memory) -> None:
        self.process_id, self._pipe, self._memory = helper.process.pid, helper.pipe, memory
        self._in_use: weakref.WeakValueDictionary[int, Bytes] = weakref.WeakValueDictionary()
        self._buffer: int | None = None
        self._calls = 0
        self._state: State = {}

    def start(self, state: State) -> None:
        self._buffer = next((n for n in range(_BUFFERS) if n not in self._in_use), None)
        self._memory.flag[0], self._state = 0, state
        # Most pieces are single numbers, which take ten times as long to pickle as arrays.
        plain = {name: value if value.ndim else value.item() for name, value in state.items()}
        with suppress(OSError):  # if the process has ended, `finished` says so
            self._pipe.send((_pack(plain, self._memory.for_states()), self._buffer))

    def finished(self) -> Design[Any] | None:
        self._calls += 1
        if self._memory.flag[0] or not self._calls % _ASK_EVERY:
            with _noticing_its_end():
                if not self._pipe.poll():
                    return None
            return self.result()
        return None

    def result(self) -> Design[Any]:
        """Wait for the design."""
        with _noticing_its_end():
            if not self._pipe.poll(_PATIENCE_S):
                raise BsctlError(
                    f"The process that designs codebooks did not answer within {_PATIENCE_S} s. "
                    "See that the computer has memory to spare, and go on with --resume."
                )
            reply = self._pipe.recv()
        if isinstance(reply, BaseException):
            raise reply
        buffer = self._memory.buffer(self._buffer)
        if self._buffer is not None:
            self._in_use[self._buffer] = buffer
        design: Design[Any] = _unpack(reply, buffer)
        design.state.update(self._state)  # which was emptied for the way back
        return design


@contextmanager
def design_process(engine: Engine) -> Iterator[DesignProcess]:
    """Start the process, and wait until it has made one design, so that the next is prompt."""
    state = engine.state()
    # Making one here first also compiles the kernels once, and not in both processes.
    example = engine.design if engine.has_design else engine.design_for(state)
    used = sum(len(part) + _ALIGNMENT for part in _parts(example))
    buffer_bytes = (2 * used + _SPARE_BYTES) // mmap.PAGESIZE * mmap.PAGESIZE
    shared = SharedMemory(mmap.PAGESIZE + (_BUFFERS + 1) * buffer_bytes)
    memory = _Memory(shared)
    with started_helper(_serve, shared, engine) as helper:
        for number in range(2):  # the first touch of a page is slow, so it is done ahead of time
            memory.buffer(number)[: used : mmap.PAGESIZE] = 0
        worker = DesignProcess(helper, memory)
        worker.start(state)
        worker.result()
        try:
            yield worker
        finally:
            helper.process.kill()  # it holds nothing worth waiting for


@contextmanager
def _noticing_its_end() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError):
        raise BsctlError(
            "The process that designs codebooks has ended, perhaps for lack of memory. "
            "Go on with --resume."
        ) from None


def _serve(pipe: Connection, shared: SharedMemory, engine: Engine) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager sends it to every process
    memory = _Memory(shared)
    with suppress(EOFError, OSError):
        while True:
            message, buffer = pipe.recv()
            reply: _Message | BaseException
            try:
                plain = _unpack(message, memory.for_states())
                state = {name: np.array(value) for name, value in plain.items()}
                design = engine.design_for(state)
                state.clear()  # the loop still has it, and need not unpack it again
                reply = _pack(design, memory.buffer(buffer))
            except Exception as error:
                reply = portable(error)
            pipe.send(reply)
            memory.flag[0] = 1


def _parts(value: object) -> list[memoryview]:
    """Return the pickle of `value`, and then its large arrays, which are not copied."""
    large: list[memoryview] = []

    def is_copied(array: pickle.PickleBuffer) -> bool:
        if len(raw := array.raw()) < _COPIED_BYTES:
            return True
        large.append(raw)
        return False

    return [memoryview(pickle.dumps(value, 5, buffer_callback=is_copied)), *large]


def _pack(value: object, buffer: Bytes) -> _Message:
    spans, start = [], 0
    for part in _parts(value):
        if (stop := start + len(part)) > len(buffer):
            return _Message([], pickle.dumps(value, 5))
        buffer.data[start:stop] = part
        spans.append((start, stop))
        start = -(-stop // _ALIGNMENT) * _ALIGNMENT
    return _Message(spans)


def _unpack(message: _Message, buffer: Bytes) -> Any:
    if message.whole:
        return pickle.loads(message.whole)
    first, *large = (buffer[start:stop] for start, stop in message.spans)
    return pickle.loads(first.data, buffers=large)
