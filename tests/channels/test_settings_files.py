"""Profiles as people type them."""

import pytest

from bsctl import InputError
from bsctl.hardware.registry import load_profile
from tests.channels.samples import write

PROFILE = """version: 1
name: mine
description:
array:
  driver: sim
  shape: [4, 8]
  bits: 2
  carrier_hz: 28e9
receiver:
  driver: sim
simulation:
  # snr_db: 20
"""


def load(text):
    return load_profile(str(write(text, "mine.yaml")))


def test_an_empty_description_or_section_counts_as_not_given():
    profile = load(PROFILE)
    assert (profile.description, profile.simulation.snr_db) == ("", 10)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("name: mine", "name:", "line 2: name: this is required"), ("bits: 2", "bits:", "line 7")],
)
def test_an_empty_value_that_is_needed_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        load(PROFILE.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("  bits", "\tbits", 7),
        ("  driver: sim\n  s", "\tdriver: sim\n  s", 5),
        ("name", "\tname", 2),
    ],
)
def test_a_tab_in_the_indentation_is_named(old, new, line):
    with pytest.raises(InputError, match=f"(?i)line {line}.* has a tab in its indentation"):
        load(PROFILE.replace(old, new))
