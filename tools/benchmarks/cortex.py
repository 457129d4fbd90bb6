"""A firmware on a Cortex-M4 in the Unicorn emulator, which counts what each request costs."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import unicorn
from unicorn import arm_const

from bsctl_drivers.serial_array.frames import Decoder, Message, encode
from bsctl_drivers.serial_array.protocol import REPLY

_CORE = ("-O2", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16")
_RAM, _INPUT, _STACK_TOP, _RETURN, _REGION = 0x20000000, 0x200C0000, 0x200B0000, 0xF0000, 2**20
_REFILL = 2  # cycles that a taken branch adds; Arm gives 1 to 3
_DIVISION = 12  # Arm gives 2 to 12

# The hooks do nothing but collect the reply, so that only the firmware's own work is counted.
_PORT = """
#include "bsctl.h"
uint8_t sent[8192];
uint32_t sent_size;
void bsctl_hw_send(const uint8_t *bytes, size_t count) {
    while (count--) sent[sent_size++] = *bytes++;
}
bool bsctl_hw_latch(const uint8_t *codes) { return true; }
bool bsctl_hw_capture(const int8_t *chips, int16_t *iq) { return true; }
void bsctl_hw_safe(void) {}
const char *bsctl_hw_identity(void) { return ""; }
void feed(const uint8_t *bytes, uint32_t count) {
    sent_size = 0;
    while (count--) bsctl_receive(*bytes++);
}
"""


class Cost(NamedTuple):
    instructions: int
    cycles: int


class Sizes(NamedTuple):
    """The bytes of the firmware alone, without its port, its stack or the C library."""

    flash: int
    ram: int


def _tool(name: str, *arguments: object) -> str:
    command = [f"arm-none-eabi-{name}", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def sizes(source: Path, *defines: str) -> Sizes:
    with TemporaryDirectory() as folder:
        compiled = Path(folder, "bsctl.o")
        flags = [f"-DBSCTL_{define}" for define in defines]
        _tool("gcc", *_CORE, *flags, "-c", source / "bsctl.c", "-o", compiled)
        text, data, bss = map(int, _tool("size", compiled).splitlines()[1].split()[:3])
    return Sizes(flash=text + data, ram=data + bss)


class Cortex:
    """Runs the firmware in `source`. Its receiver hears the same noise in every capture."""

    def __init__(self, source: Path) -> None:
        with TemporaryDirectory() as folder:
            port, elf, image = (Path(folder, name) for name in ("port.c", "elf", "image"))
            port.write_text(_PORT)
            layout = f"-Wl,-Ttext=0x1000,-Tdata={_RAM:#x},-e,feed"
            sources = source / "bsctl.c", port
            _tool("gcc", *_CORE, "-nostartfiles", layout, "-I", source, *sources, "-o", elf)
            _tool("objcopy", "-O", "binary", "-j", ".text", "-j", ".rodata", elf, image)
            symbols = [line.split() for line in _tool("nm", "--defined-only", elf).splitlines()]
            self._address = {name: int(address, 16) for address, _, name in symbols}
            code = image.read_bytes()
        self._core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        self._core.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
        self._core.mem_map(0, _REGION)
        self._core.mem_map(_RAM, _REGION)
        self._core.mem_write(0x1000, code)
        noise = np.random.default_rng(0).integers(-8000, 8000, 768).astype("<i2")
        self._core.mem_write(self._address["iq"], noise.tobytes())
        self._call("bsctl_init")
        self._core.hook_add(unicorn.UC_HOOK_BLOCK, self._count_block)
        self._core.ctl_flush_tb()
        self._blocks: dict[tuple[int, int], Cost] = {}
        self._sequence = self._instructions = self._cycles = self._next_address = 0

    def ask(self, kind: int, payload: bytes) -> tuple[bytes, Cost]:
        """Return the reply's payload, and the cost from the request's first byte to its last."""
        self._sequence += 1
        frame = encode(Message(self._sequence, kind, payload))
        self._core.mem_write(_INPUT, frame)
        self._instructions = self._cycles = 0
        self._call("feed", _INPUT, len(frame))
        size = int.from_bytes(self._core.mem_read(self._address["sent_size"], 4), "little")
        (reply,) = Decoder().feed(bytes(self._core.mem_read(self._address["sent"], size)))
        if reply.kind != kind | REPLY:
            raise RuntimeError(f"The firmware refused request {kind}: {reply.payload.hex()}")
        return reply.payload, Cost(self._instructions, self._cycles)

    def _call(self, function: str, first: int = 0, second: int = 0) -> None:
        self._core.reg_write(arm_const.UC_ARM_REG_R0, first)
        self._core.reg_write(arm_const.UC_ARM_REG_R1, second)
        self._core.reg_write(arm_const.UC_ARM_REG_SP, _STACK_TOP)
        self._core.reg_write(arm_const.UC_ARM_REG_LR, _RETURN | 1)
        self._core.emu_start(self._address[function] | 1, _RETURN)

    def _count_block(self, core: Any, address: int, size: int, _: object) -> None:
        if (cost := self._blocks.get((address, size))) is None:
            cost = self._blocks[address, size] = block_cost(bytes(core.mem_read(address, size)))
        self._instructions += cost.instructions
        self._cycles += cost.cycles + _REFILL * (address != self._next_address)
        self._next_address = address + size


def block_cost(code: bytes) -> Cost:
    """Count Thumb-2 code that runs straight through, from memory without wait states.

    The cycles err on the slow side: no load or store is taken to overlap with its neighbour.
    """
    halves = iter(np.frombuffer(code, "<u2").tolist())
    cycles = [
        _wide_cycles(first, next(halves)) if first >= 0xE800 else _narrow_cycles(first)
        for first in halves
    ]
    return Cost(len(cycles), sum(cycles))


def _narrow_cycles(code: int) -> int:
    if 0x4800 <= code < 0xA000:  # one load or store
        return 2
    if code & 0xF600 == 0xB400:  # push or pop
        return 1 + (code & 0x1FF).bit_count()
    if code & 0xF000 == 0xC000:  # several loads or stores
        return 1 + (code & 0xFF).bit_count()
    return 1


def _wide_cycles(first: int, second: int) -> int:
    if first & 0xFE00 in (0xF800, 0xEC00):  # one load or store, of an integer or a float
        return 2
    if first & 0xFE40 == 0xE800:  # several loads or stores
        return 1 + second.bit_count()
    if first & 0xFE40 == 0xE840:  # two loads or stores
        return 3
    if first & 0xFFD0 == 0xFB90:
        return _DIVISION
    return 2 if first & 0xFFF0 == 0xFB00 and second >> 12 != 0xF else 1  # multiply and add
