"""The cycles that the reference firmware takes on a Cortex-M4.

The emulator charges them, and the host allows for them in its deadlines. They were counted by
tools/benchmarks/instructions.py, which fails if the firmware and these figures drift apart. The
time that the hardware takes to latch and settle is the profile's `settle_us`, and comes on top.
"""

from dataclasses import dataclass

from bsctl.hardware import Profile
from bsctl_drivers.serial_array.rounds import Layout, Reading


@dataclass(frozen=True)
class Cycles:
    """The cost of each step on an array of so many elements, with so long a Golay frame."""

    elements: int
    samples: int
    taps: int

    @classmethod
    def of(cls, profile: Profile) -> "Cycles":
        golay = profile.receiver.golay
        return cls(profile.array.geometry.elements, golay.frame.samples, golay.taps)

    def exchange(self, request_size: int, reply_size: int) -> float:
        """Decoding a request, encoding its reply, and both CRCs."""
        return 1850 + 73 * request_size + 45 * reply_size

    def shift(self) -> float:
        return 10.2 * self.elements

    def unpack(self) -> float:
        return 7.5 * self.elements

    def build(self, waves: int) -> float:
        return (18 if waves == 1 else 65 + 14.1 * waves) * self.elements

    def checksum(self) -> float:
        return 8.5 * self.elements

    def readings(self, layout: Layout, count: int) -> float:
        if layout.reading == Reading.SUM:
            return count * 9 * self.samples
        if layout.reading == Reading.SAMPLES:
            return count * 8 * self.samples
        choosing = (100 + 14 * layout.width) * self.taps
        return choosing + count * (57 * self.samples + 25 * self.taps)
