"""A profile or a record may come from someone else, and must not run code or write files."""

from pathlib import Path

import pytest

from tests.drivers import rigs
from tests.support import profile, saved

SERIAL = profile("serial-32x32", shape=(8, 8), options=rigs.FAST)
SURFACE = rigs.paired(profile("sim-32x32", shape=(8, 8)), "open-source-ris")
SPY = "spy://absent?file=notes.txt"


@pytest.mark.parametrize("command", ["run", "check", "calibrate", "point", "sweep"])
@pytest.mark.parametrize(
    "device", [SERIAL.with_ports([SPY]), SURFACE.with_ports([None, f"ASRL{SPY}::INSTR"])]
)
def test_an_unusual_url_in_a_profile_is_refused(bsctl, command, device):
    Path("notes.txt").write_text("mine")
    result = bsctl(command, "--profile", saved(device))
    assert (result.code, Path("notes.txt").read_text()) == (2, "mine")
    assert "If you trust this one, give it with --" in result.err


def test_it_works_from_the_command_line_but_not_from_the_record_of_that_run(bsctl):
    with rigs.emulator(SERIAL, rigs.radio_for(SERIAL), 0) as port:
        url = f"alt://{port}?class=Serial"
        given = ("--profile", saved(SERIAL), "--port", url)
        assert bsctl("point", *given, "--seconds", 0).code == 0
        assert bsctl("run", *given, "--episodes", 1, "--period-ms", 0, "--out", "run").code == 0
        resume = ("run", "--resume", "run", "--episodes", 2)
        refused = bsctl(*resume)
        assert (refused.code, "give it with --port" in refused.err) == (2, True)
        assert bsctl(*resume, "--port", url).code == 0


@pytest.mark.parametrize("library", ["./x.so", "./x.so@ivi", "@other"])
def test_only_the_environment_may_name_a_visa_library(bsctl, library, monkeypatch):
    asked = []
    monkeypatch.setattr("pyvisa.ResourceManager", asked.append)
    device = SURFACE.changed("receiver", options=SURFACE.receiver.options | {"library": library})
    command = (
        "check",
        "--profile",
        saved(device),
        "--receiver-port",
        "TCPIP::127.0.0.1::1::SOCKET",
    )
    result = bsctl(*command)
    assert (result.code, "PYVISA_LIBRARY" in result.err, asked) == (2, True, [])
    monkeypatch.setenv("PYVISA_LIBRARY", library)
    bsctl(*command)
    assert asked == [library]
