"""Getting codebooks onto a serial device, a little in each episode."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bsctl.arrays import PhaseCodes
from bsctl.hardware import Codebook, Setup
from bsctl_drivers.port import wire_s
from bsctl_drivers.serial_array import protocol
from bsctl_drivers.serial_array.options import Options, Way
from bsctl_drivers.serial_array.protocol import Ability, Hello, Request

LONGEST_WRITE = 1024  # bytes, because a damaged frame is sent again whole
_SHORTEST_WRITE = 32
_BUDGET_SHARE = 0.6  # of the load budget goes to payload; the rest is framing and turnaround


@dataclass
class Upload:
    """A codebook in the device's terms.

    Attributes:
        slot: What the device stores. If it is empty, each probe is sent as a matrix.
        crc: The CRC of the slot, by which requests name it.
        needs_table: Whether shifts or waves depend on the device's element table.
        unsent: The area, offset and bytes of each write that is still due.
        swap: The payload of SWAP, once the upload has been planned.
    """

    codebook: Codebook
    slot: bytes
    crc: int
    needs_table: bool
    unsent: list[tuple[int, int, bytes]] = field(default_factory=list)
    swap: bytes | None = None


class Loader:
    """Knows what the device holds, and writes what it lacks.

    Attributes:
        running: The codebook in effect.
        trim: The trims that the device now adds, (rows, columns), or None without a table.
    """

    def __init__(self, setup: Setup, hello: Hello, ask: Callable[[Request, bytes], bytes]) -> None:
        self._options: Options = setup.options
        self._hello, self._ask, self._order = hello, ask, setup.profile.array.wire_order
        self.running: Upload | None = None
        self.trim: PhaseCodes | None = None
        self._next: Upload | None = None

    def load(self, codebook: Codebook, budget_s: float | None) -> bool:
        """Work on `codebook` for about `budget_s`, and return whether it is in effect."""
        if self._next is None or self._next.codebook is not codebook:
            self._next = self._encode(codebook)
        if not self._send(self._next, budget_s):
            return False
        self.running, self._next = self._next, None
        return True

    def restore(self) -> None:
        """Load the codebook in effect again, on a device that may have lost everything."""
        self.trim, self._next = None, None
        if self.running:
            self._send(self._encode(self.running.codebook), None)

    def wired(self, codes: PhaseCodes) -> PhaseCodes:
        """Return `codes` (..., rows, columns) in wiring order."""
        return codes.reshape(*codes.shape[:-2], -1).take(self._order, axis=-1)

    def _encode(self, codebook: Codebook) -> Upload:
        """Take the cheapest way that the device offers."""
        slot, needs_table = b"", self._hello.most_waves > 0
        way = self._options.way(len(codebook), len(codebook.bases))
        if way is Way.SHIFTS and len(codebook.shifts) <= self._hello.most_shifts:
            bases = codebook.bases.reshape(len(codebook.bases), -1)
            slot, needs_table = protocol.encode_slot(bases, codebook.shifts, codebook.bits), True
        elif len(codebook) <= self._options.beam_memory:
            matrices = self.wired(codebook.codes)
            slot = protocol.encode_slot(matrices, codebook.shifts[:0], codebook.bits)
        return Upload(codebook, slot, zlib.crc32(slot), needs_table)

    def _plan(self, upload: Upload) -> bool:
        """List the writes, and return whether the old codebook can run until they are done."""
        trim, can_wait = upload.codebook.trim, True
        upload.swap = protocol.SWAP.pack(len(upload.slot), upload.crc)
        upload.unsent = [(protocol.SPARE_SLOT, 0, upload.slot)] if upload.slot else []
        if upload.needs_table and not (self.trim is not None and np.array_equal(trim, self.trim)):
            has_spare = self._hello.abilities & Ability.SPARE_TRIMS
            if has_spare and upload.slot and self.trim is not None:
                trims = protocol.pack_codes(self.wired(trim), self._hello.bits)
                upload.unsent.append((protocol.SPARE_TRIMS, 0, trims))
                upload.swap += protocol.NUMBER.pack(zlib.crc32(trims))
            else:
                table = protocol.encode_table(self._order, self.wired(trim))
                upload.unsent.append((protocol.ELEMENT_TABLE, 0, table))
                can_wait = False  # The table is in effect as soon as it is written.
        return can_wait

    def _send(self, upload: Upload, budget_s: float | None) -> bool:
        """Write as much as the budget allows, and swap once all is written."""
        if upload.swap is None and not self._plan(upload):
            budget_s = None
        allowance = sum(len(data) for _, _, data in upload.unsent)
        if budget_s is not None:
            affordable = int(_BUDGET_SHARE * budget_s / wire_s(1, self._options.baud))
            allowance = max(affordable, _SHORTEST_WRITE)
        longest = min(self._hello.most_payload - protocol.WRITE.size, LONGEST_WRITE)
        while upload.unsent and allowance:
            area, offset, data = upload.unsent[0]
            size = min(len(data), longest, allowance)
            self._ask(Request.WRITE, protocol.WRITE.pack(area, offset) + data[:size])
            upload.unsent[:1] = [(area, offset + size, data[size:])] if size < len(data) else []
            allowance -= size
        if upload.unsent:
            return False
        if upload.slot and upload.swap:
            self._ask(Request.SWAP, upload.swap)
        if upload.needs_table:
            self.trim = upload.codebook.trim.copy()
        return True
