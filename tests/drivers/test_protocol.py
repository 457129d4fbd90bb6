"""The bytes on the wire, and both devices' decoders."""

import re
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bsctl.hardware import Emulation
from bsctl.hardware.registry import setups
from bsctl_drivers.emulation.faults import Faults
from bsctl_drivers.serial_array import protocol
from bsctl_drivers.serial_array.firmware import Firmware
from bsctl_drivers.serial_array.frames import Decoder, Message, encode, frame_size
from bsctl_drivers.serial_array.protocol import Request
from tests.drivers.rigs import SANITIZERS, compiled_firmware, radio_for
from tests.support import ROOT, generators, profile, resolutions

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


@pytest.mark.parametrize("device", [python_device, c_device])
def test_the_specifications_example_byte_for_byte(device):
    text = (ROOT / "docs/protocol.md").read_text()
    sent, expected = (
        [bytes.fromhex(line) for line in re.findall(rf"^{mark} ((?:\w\w ?)+)$", text, re.M)]
        for mark in "><"
    )
    replies = [b"\0" + frame + b"\0" for frame in device(b"".join(sent)).split(b"\0") if frame]
    assert len(sent) == len(expected) == len(replies) >= 8
    for request, reply, wanted in zip(sent, replies, expected, strict=True):
        (message,) = Decoder().feed(request)
        assert encode(message) == request
        if device is c_device or message.kind not in (Request.HELLO, Request.PROBE):
            assert reply == wanted


def comparable(reply):
    """Leave out what depends on the device's own identity, buffers and receiver."""
    own = reply.kind - 0x80 in (Request.HELLO, Request.PROBE, Request.MEASURE)
    return reply._replace(payload=len(reply.payload) > 0) if own else reply


sizes = st.sampled_from([0, 1, 4, 5, 8, 9, 13, 300])
payloads = sizes.flatmap(
    lambda n: st.lists(st.sampled_from([0, 0, 0, 1, 255]), min_size=n, max_size=n)
)
requests = st.builds(Message, st.integers(0, 2), st.integers(0, 9), payloads.map(bytes)).filter(
    lambda request: (
        request.kind not in (Request.PROBE, Request.WRITE)
        or (not any(request.payload[1:5]) and not any(request.payload[10:12]))
    )
)


@settings(max_examples=80)
@given(st.lists(requests.map(encode) | st.binary(max_size=300), max_size=12))
def test_the_c_firmware_and_the_emulator_agree_on_arbitrary_bytes(parts):
    data = (
        encode(Message(7, Request.HELLO, b"\1"))
        + b"".join(parts)
        + encode(Message(8, Request.READ))
    )
    in_c, in_python = (Decoder().feed(device(data)) for device in (c_device, python_device))
    assert list(map(comparable, in_c)) == list(map(comparable, in_python))
    assert in_c[-1].sequence == 8


@given(
    st.lists(
        st.builds(
            Message,
            st.integers(0, 9),
            st.integers(1, 8),
            sizes.flatmap(lambda n: st.binary(min_size=n, max_size=n)),
        ),
        max_size=30,
    )
)
def test_the_c_firmware_answers_any_request_within_its_buffers(requests):
    oversized = encode(Message(1, Request.WRITE, b"\1" * 5000))
    data = b"".join(map(encode, [Message(0, Request.HELLO, b"\1"), *requests]))
    assert len(Decoder().feed(c_device(oversized + data))) == len(requests) + 1


def test_a_repeated_request_is_answered_but_not_acted_on():
    firmware = emulated_firmware()
    firmware.answer(Message(0, Request.HELLO, b"\1"))
    first, again, fresh = (
        firmware.answer(Message(n, Request.MEASURE, bytes(4) + b"\1")) for n in (1, 1, 2)
    )
    assert first == again
    assert first.payload != fresh.payload
