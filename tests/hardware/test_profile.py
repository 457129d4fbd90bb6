from functools import cache
from importlib.metadata import EntryPoint, EntryPoints
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bsctl import InputError
from bsctl.hardware import registry
from bsctl.hardware.registry import bundled_profiles, load_profile
from bsctl.hardware.wiring import Wiring
from tests.support import profile, shapes

TEXT = """version: 1
name: mine
array:
  driver: serial
  shape: [4, 8]
  bits: 2
  carrier_hz: 28e9
  settle_us: 1.5
  options: {baud: 9600}
receiver:
  driver: serial
"""


def load(text, encoding="utf-8"):
    Path("mine.yaml").write_bytes(text.encode(encoding))
    return load_profile("mine.yaml")


@pytest.mark.parametrize("name", bundled_profiles())
def test_bundled_profiles_are_valid_and_hold_no_address(name):
    found = load_profile(name)
    assert (found.name, found.array.port, found.receiver.port) == (name, None, None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_profile_as_people_save_it(encoding):
    typed = "# réseau\n" + TEXT.replace("carrier_hz", "Carrier Hz").replace("1.5", "1,5")
    assert load(typed.replace("\n", "\r\n").replace("  ", "\t"), encoding) == load(TEXT)
    assert load(TEXT).array.carrier_hz == 28e9


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bits", "bitz", "line 6: array.bitz: unknown key; did you mean bits"),
        ("bits: 2", "bits: 2\n  bits: 3", "line 7: array.bits: repeated key, first on line 6"),
        ("bits: 2", "bits: two", "line 6: array.bits: .* integer"),
        ("bits: 2", "bits: 9", "line 6: array.bits"),
        ("  bits: 2\n", "", "array.bits: this is required"),
        ("baud: 9600", "speed: 1", "line 9: array.options.speed: unknown key"),
        ("1.5", "1,500", "line 8: .* ambiguous"),
        ("[4, 8]", "[4, 8", "not valid YAML"),
        ("[4, 8]", "[4000, 8000]", "65,536 elements"),
        ("bits: 2", "bits: 2\n  states: {phase_deg: [0, 90]}", "needs 4 values"),
        ("bits: 2", "bits: 1\n  states: {phase_deg: [0, 3.14]}", "not radians"),
        (
            "receiver:\n  driver: serial",
            "receiver:\n  driver: scpi\n  options: {setup: ['F {hz}'], trigger: [T], fetch: D}",
            "only {carrier_hz}",
        ),
        ("bits: 2", "bits: 2\n  wiring: {tile: [3, 3]}", "do not fill"),
        ("bits: 2", "bits: 2\n  wiring: {map: [0, 0]}", "each of 0 to 31 once"),
        ("driver: serial\n  shape", "driver: magic\n  shape", "line 4: .* no driver 'magic'"),
        ("driver: serial\n  shape", "driver: scpi\n  shape", "cannot be the array"),
        ("version: 1", "version: 2", "upgrade"),
        ("mine", "[" * 30 + "]" * 30, "20 levels"),
        ("mine", "[&a x" + ", *a" * 200 + "]", "100 aliases"),
        ("mine", "!!python/object/apply:os.getcwd []", "name: .* string"),
    ],
)
def test_a_bad_profile_is_named_with_its_line_and_key(old, new, message):
    with pytest.raises(InputError, match=f"^mine.yaml, .*{message}"):
        load(TEXT.replace(old, new))


def test_a_broken_plug_in_stays_listed(monkeypatch, bsctl):
    broken = EntryPoint("broken", "no_such_module:DRIVER", registry.GROUP)
    installed = EntryPoints([*registry.entry_points(group=registry.GROUP), broken])
    monkeypatch.setattr(registry, "_entries", cache(lambda search_path: installed))
    result = bsctl("profiles")
    assert result.code == 0
    assert "'broken' does not load (No module named 'no_such_module')" in result.out


@pytest.mark.parametrize(
    ("wiring", "expected"),
    [
        ({}, [0, 1, 2, 3, 4, 5, 6, 7]),
        ({"order": "columns"}, [0, 4, 1, 5, 2, 6, 3, 7]),
        ({"flip_rows": True}, [4, 5, 6, 7, 0, 1, 2, 3]),
        ({"flip_columns": True}, [3, 2, 1, 0, 7, 6, 5, 4]),
        ({"serpentine": True}, [0, 1, 2, 3, 7, 6, 5, 4]),
        ({"tile": (2, 2)}, [0, 1, 4, 5, 2, 3, 6, 7]),
        ({"map": (7, 0, 6, 1, 5, 2, 4, 3)}, [7, 0, 6, 1, 5, 2, 4, 3]),
    ],
)
def test_wiring(wiring, expected):
    assert Wiring(**wiring).elements((2, 4)).tolist() == expected


@given(shapes, shapes, st.sampled_from(["rows", "columns"]), st.tuples(*[st.booleans()] * 3))
def test_any_wiring_reaches_every_element_once_tile_by_tile(tile, tiles, order, flags):
    shape = tile[0] * tiles[0], tile[1] * tiles[1]
    named = dict(zip(("flip_rows", "flip_columns", "serpentine"), flags, strict=True))
    elements = Wiring(order=order, tile=tile, **named).elements(shape)
    assert sorted(elements) == list(range(shape[0] * shape[1]))
    row, column = np.divmod(elements.reshape(-1, tile[0] * tile[1]), shape[1])
    assert not np.ptp(row // tile[0], axis=1).any()
    assert not np.ptp(column // tile[1], axis=1).any()


def test_a_change_that_cannot_be_made_is_named_in_plain_words():
    with pytest.raises(InputError, match="cannot have bits 9: it should be less than"):
        profile("sim-32x32").changed("array", bits=9)


def test_a_distant_feed_is_a_plane_wave():
    far = 1e3 * np.array([np.cos(np.pi / 3), np.sin(np.pi / 3), 0])
    lit = profile("sim-32x32", shape=(2, 4), feed={"position_m": far.tolist()}).array.illumination
    assert np.allclose(lit / lit[0, 0], np.exp(-0.5j * np.pi * np.arange(4)), atol=1e-3)
