"""The bytes on the wire, as the specification gives them."""

import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bsctl.hardware import Emulation
from bsctl.hardware.registry import setups
from bsctl_drivers.emulation.faults import Faults
from bsctl_drivers.serial_array import protocol, rounds
from bsctl_drivers.serial_array.firmware import Firmware
from bsctl_drivers.serial_array.frames import Decoder, Message, encode, frame_size
from bsctl_drivers.serial_array.protocol import Request
from tests.drivers.rigs import SANITIZERS, compiled_firmware, radio_for
from tests.drivers.test_released_firmware import RELEASED, transcript
from tests.support import ROOT, gaussian, generators, profile, resolutions

messages = st.builds(Message, st.integers(0, 65535), st.integers(0, 255), st.binary(max_size=600))
TINY = ("ROWS=2", "COLUMNS=8", "BITS=2")


def emulated_firmware():
    device = profile("serial-32x32", shape=(2, 8), bits=2, wiring={})
    radio = radio_for(device)
    return Firmware(setups(device, lambda: radio)[0][1], Faults(Emulation()))


def python_device(data):
    firmware = emulated_firmware()
    requests = [request for request in Decoder().feed(data) if request.kind < 0x80]
    return b"".join(encode(firmware.answer(request)) for request in requests)


def c_device(data):
    binary = compiled_firmware(*TINY)
    return subprocess.run(
        binary, input=data, capture_output=True, env=SANITIZERS, check=True
    ).stdout


def test_packing_is_top_bit_first():
    assert protocol.pack_codes(np.uint8([1, 2, 63, 32, 5]), 6) == bytes([0x04, 0x2F, 0xE0, 0x14])


@given(st.integers(1, 70), resolutions, generators)
def test_packing_agrees_with_a_string_of_bits_and_inverts(count, bits, rng):
    codes = rng.integers(0, 2**bits, (2, count), np.uint8)
    size = protocol.packed_size(count, bits)
    texts = ["".join(f"{code:0{bits}b}" for code in row).ljust(8 * size, "0") for row in codes]
    packed = protocol.pack_codes(codes, bits)
    assert packed == b"".join(int(text, 2).to_bytes(size) for text in texts)
    assert np.array_equal(protocol.unpack_codes(packed, count, bits), codes)


@given(st.lists(st.tuples(st.binary(max_size=40), messages), max_size=5), st.integers(1, 300))
def test_the_decoder_finds_every_frame_among_junk_in_any_pieces(parts, size):
    data, decoder = b"".join(junk + encode(message) for junk, message in parts), Decoder()
    found = [m for at in range(0, len(data), size) for m in decoder.feed(data[at : at + size])]
    assert found == [message for _, message in parts]
    assert all(len(encode(message)) <= frame_size(len(message.payload)) for message in found)


@given(messages, st.integers(0, 10**6), st.integers(1, 255))
def test_a_damaged_frame_is_never_taken_for_another(message, at, flip):
    frame = bytearray(encode(message))
    frame[at % len(frame)] ^= flip
    assert Decoder().feed(bytes(frame) + b"\0") in ([], [message])


@pytest.mark.parametrize(
    "file", [ROOT / "tests/fixtures/protocol-v2.txt", RELEASED / "example.txt"]
)
@pytest.mark.parametrize("device", [python_device, c_device])
def test_the_examples_of_both_versions_byte_for_byte(device, file):
    sent, expected = transcript(file)
    replies = [b"\0" + frame + b"\0" for frame in device(b"".join(sent)).split(b"\0") if frame]
    assert len(sent) == len(expected) == len(replies) >= 8
    for request, reply, wanted in zip(sent, replies, expected, strict=True):
        (message,) = Decoder().feed(request)
        assert encode(message) == request
        if device is c_device or message.kind not in (Request.HELLO, Request.PROBE, Request.ROUND):
            assert reply == wanted


@given(generators, st.integers(-30, 30))
def test_readings_keep_15_bits_in_any_unit(rng, exponent):
    values = gaussian(rng, (5, 3)) * 10.0**exponent
    encoded = rounds.Reply(values, np.int64([3, 4, 200]), 0.25, 77, 1.5).encode()
    layout = rounds.Layout(rounds.Reading.STRONGEST_TAPS, 3)
    reply = layout.decode(encoded, has_beams=True)
    assert len(encoded) == layout.reply_size(5, has_beams=True) == 8 + 7 + 1 + 60
    assert np.abs(reply.values - values).max() < np.abs(values).max() / 2**14
    assert (reply.taps.tolist(), *reply[2:]) == ([3, 4, 200], 0.25, 77, 1.5)


def test_a_repeated_request_is_answered_but_not_acted_on():
    firmware = emulated_firmware()
    firmware.answer(Message(0, Request.HELLO, b"\1"))
    first, again, fresh = (
        firmware.answer(Message(n, Request.MEASURE, bytes(4) + b"\1")) for n in (1, 1, 2)
    )
    assert first == again
    assert first.payload != fresh.payload
