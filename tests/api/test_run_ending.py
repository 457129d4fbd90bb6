"""What a run says of a bench that gives it nothing to work with."""

import json
from pathlib import Path

import pytest

from bsctl.control import design_process
from tests.hardware.mock_bench import MockArray, Table

RUN = ("run", "--episodes", 6, "--probes", 8, "--site", "site.npz", "--json")
LINE = {"shape": (1, 8), "elevation": 0}


@pytest.mark.parametrize("bench", [{"shape": (8, 8)}, LINE | {"power_meter": True}])
@pytest.mark.parametrize("snr_db", [15, 999])  # noise alone, and nothing at all
def test_a_run_that_never_hears_a_signal_fails_and_saves_no_site(bsctl, monkeypatch, bench, snr_db):
    table = Table(**bench, transmitting=False, snr_db=snr_db).install(monkeypatch)
    result = bsctl(*RUN, "--profile", table.profile())
    assert (result.code, json.loads(result.out)["episodes"]) == (1, 6)
    assert "never heard a signal" in result.err
    assert not Path("site.npz").exists()


@pytest.mark.parametrize("snr_db", [0, 20])
def test_an_array_that_forms_no_beam_has_still_heard_its_signal(bsctl, monkeypatch, snr_db):
    table = Table(**LINE, error_deg=180, snr_db=snr_db).install(monkeypatch)
    assert bsctl(*RUN, "--profile", table.profile()).code == 0


@pytest.mark.parametrize("command", [RUN, ("check",), ("point",)])
@pytest.mark.parametrize("method", ["__init__", "apply"])
def test_an_exception_in_a_users_driver_shows_only_its_own_lines(
    bsctl, monkeypatch, command, method
):
    table = Table(**LINE).install(monkeypatch)
    monkeypatch.setattr(MockArray, method, lambda *_: Path("absent").read_text())
    result = bsctl(*command, "--profile", table.profile())
    assert (result.code, "Your driver raised" in result.err) == (1, True)
    assert "test_run_ending.py" in result.err
    assert "bsctl/hardware" not in result.err


def test_the_wait_for_the_first_design_has_a_limit(bsctl, monkeypatch):
    monkeypatch.setattr(design_process, "_PATIENCE_S", 0)
    table = Table(**LINE).install(monkeypatch)
    result = bsctl("run", "--profile", table.profile(), "--episodes", 99, "--period-ms", 5)
    assert (result.code, "did not answer within" in result.err) == (1, True)
    assert not table.codes.any()
