"""What the emulated device stores: its codebook slots, its element table and its spare trims."""

import zlib

import numpy as np

from bsctl.arrays import Integers, PhaseCodes
from bsctl.hardware import Codebook, build_codes
from bsctl_drivers.serial_array import protocol
from bsctl_drivers.serial_array.protocol import Ability, Hello, Refusal


class RefusedError(Exception):
    """Ends a request that the device refuses. Its argument is the `Refusal`."""


def require(holds: object, refusal: Refusal = Refusal.MALFORMED) -> None:
    if not holds:
        raise RefusedError(refusal)


class Memory:
    """The memory of a device that has just started. All codes leave it in wiring order."""

    def __init__(self, hello: Hello) -> None:
        self._hello, self._elements = hello, hello.rows * hello.columns
        self.matrix_size = protocol.packed_size(self._elements, hello.bits)
        slot_size = protocol.slot_size(hello.beam_memory, hello.most_shifts, self.matrix_size)
        untrimmed = np.zeros(self._elements, np.uint8)
        table = bytearray(protocol.encode_table(np.arange(self._elements), untrimmed))
        self._table = np.frombuffer(table, protocol.TABLE_ENTRY)
        self._areas = {protocol.SPARE_SLOT: bytearray(slot_size)}
        if hello.most_shifts or hello.most_waves:
            self._areas[protocol.ELEMENT_TABLE] = table
        if hello.abilities & Ability.SPARE_TRIMS:
            self._areas[protocol.SPARE_TRIMS] = bytearray(self.matrix_size)
        self._running = bytearray(slot_size)
        self._slot, self._slot_crc = b"", 0
        self._probes: PhaseCodes | None = None
        self._wiring: tuple[Integers, PhaseCodes] | None = None  # the table, once it is in use

    @property
    def has_shifts(self) -> bool:
        """Whether the running slot's probes are shifts, and not stored matrices."""
        return any(self._slot[2 : protocol.SLOT.size])

    def write(self, payload: bytes) -> None:
        area, offset = protocol.WRITE.unpack_from(payload)
        data = payload[protocol.WRITE.size :]
        require(area in self._areas, Refusal.UNSUPPORTED)
        require(offset + len(data) <= len(self._areas[area]))
        self._areas[area][offset : offset + len(data)] = data
        if area == protocol.ELEMENT_TABLE:
            self._probes = self._wiring = None

    def swap(self, payload: bytes) -> None:
        with_trims = len(payload) > protocol.SWAP.size
        require(len(payload) == protocol.SWAP.size + with_trims * protocol.NUMBER.size)
        trims = bytes(self._areas.get(protocol.SPARE_TRIMS, b""))
        if with_trims:
            require(trims, Refusal.UNSUPPORTED)
            require(
                payload.endswith(protocol.NUMBER.pack(zlib.crc32(trims))), Refusal.WRONG_CODEBOOK
            )
        length, crc = protocol.SWAP.unpack_from(payload)
        spare = self._areas[protocol.SPARE_SLOT]
        slot = bytes(spare[:length])
        require(len(slot) == length and zlib.crc32(slot) == crc, Refusal.WRONG_CODEBOOK)
        matrices, shifts = protocol.SLOT.unpack_from(slot)
        require(0 < matrices <= self._hello.beam_memory and shifts <= self._hello.most_shifts)
        require(length == protocol.slot_size(matrices, shifts, self.matrix_size))
        if with_trims:
            self._table["trim"], self._wiring = self.unpack(trims)[0], None
        self._areas[protocol.SPARE_SLOT], self._running = self._running, spare
        self._slot, self._slot_crc, self._probes = slot, crc, None

    def probes(self, slot_crc: int, first: int, count: int) -> PhaseCodes:
        require(self._slot and slot_crc == self._slot_crc, Refusal.WRONG_CODEBOOK)
        matrices, shifts = protocol.SLOT.unpack_from(self._slot)
        require(count > 0 and first + count <= matrices * max(shifts, 1))
        if self._probes is None:
            self._probes = self._expand()
        return self._probes[first : first + count]

    def build(self, waves: Integers) -> PhaseCodes:
        untrimmed = np.zeros((self._hello.rows, self._hello.columns), np.uint8)
        return self._wired(build_codes(waves, untrimmed, self._hello.bits).ravel())

    def unpack(self, data: bytes) -> PhaseCodes:
        return protocol.unpack_codes(data, self._elements, self._hello.bits)

    def _expand(self) -> PhaseCodes:
        _, count = protocol.SLOT.unpack_from(self._slot)
        shifts = np.frombuffer(self._slot, "<u2", 2 * count, protocol.SLOT.size).reshape(-1, 2)
        matrices = self.unpack(self._slot[protocol.SLOT.size + shifts.nbytes :])
        if not count:
            return matrices
        bases = matrices.reshape(-1, self._hello.rows, self._hello.columns)
        codebook = Codebook(bases, shifts.astype(int), np.zeros_like(bases[0]), self._hello.bits)
        return self._wired(codebook.codes.reshape(-1, self._elements))

    def _wired(self, by_rows: PhaseCodes) -> PhaseCodes:
        """Return codes (..., elements) as the element table orders and trims them."""
        if self._wiring is None:
            self._table["element"] = elements = self._table["element"].astype(int) % self._elements
            self._wiring = elements, self._table["trim"].copy()
        elements, trim = self._wiring
        return np.asarray((by_rows.take(elements, axis=-1) + trim) & (2**self._hello.bits - 1))
