import io
import json
import logging
import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from bsctl.channels import read_paths
from bsctl.cli import command_for, commands_under, main
from bsctl.cli.terminal import logging_to_terminal, set_verbosity
from bsctl.methods import METHODS
from bsctl.records import load_record
from tests.support import start

FREE = ("run", "--period-ms", 0, "--episodes", 60)
WISECOM = "0 1e-7 -80 0 0 -100 -20\n10 2e-7 -90 0 0 -80 -5\n<ue>\n<ue>\n0 1e-7 -80 0 0 -90 -20\n"


def test_run_prints_one_json_object_and_is_the_same_for_the_same_seed(bsctl):
    first, again, other = (bsctl(*FREE[:-1], 30, "--json", "--seed", n) for n in (1, 1, 2))
    summary = json.loads(first.out)
    assert (summary["episodes"], summary["failed_episodes"], summary["deadline_misses"]) == (
        30,
        0,
        0,
    )
    assert summary["wire_bytes_per_episode"] is None
    assert (
        summary["mean_loss_db"]
        == json.loads(again.out)["mean_loss_db"]
        != json.loads(other.out)["mean_loss_db"]
    )
    assert first.err.startswith("episode 1 of 30")
    assert len(list(Path("runs").iterdir())) == 3


def test_a_site_is_saved_and_started_from(bsctl):
    for _ in range(2):
        assert bsctl(*FREE, "--site", "site.npz").code == 0
    before = Path("site.npz").read_bytes()
    with np.load("site.npz") as site:
        assert site["episodes"] == 120
    assert bsctl(*FREE, "--site", "site.npz", "--method", "known-prior", "--out", "told").code == 0
    assert Path("site.npz").read_bytes() == before
    bsctl(*FREE, "--method", "uniform", "--out", "blind")
    assert load_record("told")["loss_db"].mean() < load_record("blind")["loss_db"].mean() - 3


def test_neither_a_baseline_nor_an_old_run_takes_a_site_back(bsctl):
    for out in ("old", "new"):
        bsctl(*FREE, "--site", "site.npz", "--out", out)
    before = Path("site.npz").read_bytes()
    baseline = bsctl(*FREE, "--site", "site.npz", "--method", "ucb")
    for result in (baseline, bsctl("run", "--resume", "old", "--episodes", 70)):
        assert result.code == 0
        assert "left as it was" in result.err
    assert Path("site.npz").read_bytes() == before


def test_a_run_resumes_on_its_channels_wherever_they_are_and_on_no_others(bsctl):
    matrices = np.random.default_rng(0).normal(size=(5, 32, 32))
    np.save("site.npy", matrices)
    bsctl(*FREE, "--channels", "site.npy", "--bits", 2, "--out", "run")
    resume = "run", "--resume", "run", "--episodes", 70
    Path("site.npy").rename("moved.npy")
    assert "If it has moved" in bsctl(*resume).err
    np.save("site.npy", matrices.transpose(0, 2, 1)[:, ::-1])
    assert "recorded on other channels" in bsctl(*resume).err
    assert bsctl(*resume, "--channels", "moved.npy").code == 0
    beams = load_record("run")["beams"]
    assert (len(beams), beams.max()) == (70, 3)


def test_a_run_warns_when_the_array_faces_away(bsctl):
    assert (
        "leaves behind the array. Try --bearing"
        in bsctl("run", "--episodes", 1, "--bearing", 270).err
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run --bits 9", "bits"),
        ("run --probes 2000", "2000 probes exceed the 1024 shifts"),
        ("run --method magic", "Unknown method"),
        ("run --method ucb --feedback power", "cannot work with power feedback"),
        ("run --profile open-source-ris --feedback cfo", "needs coherent feedback"),
        ("run --profile absent", "no profile 'absent'"),
        ("run --profile absent.yaml", "absent.yaml does not exist"),
        ("run --channels absent.csv", "absent.csv does not exist"),
        ("run --profile serial-32x32", "needs a port"),
        ("run --port somewhere", "simulated"),
        ("run --profile serial-32x32 --emulate --fault magic=0.1", "Unknown fault magic"),
        ("run --profile serial-32x32 --emulate --fault flip", "KIND=CHANCE"),
        ("run --schedule many", "START,EVERY,STEP"),
        ("run --period-ms nan", "--period-ms"),
        ("run --resume absent", "holds no record"),
        ("calibrate --azimuth 0", "not in front"),
        ("evaluate --probes 10,x", "--probes"),
        ("evaluate --bits 9 --episodes 4", "bits"),
        ("evaluate --paper --probes 5", "--paper sets its own"),
        ("trace absent.yaml", "does not exist"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing_behind(bsctl, arguments, message):
    result = bsctl(*arguments.split())
    assert (result.code, result.out, list(Path().iterdir())) == (2, "", [])
    assert message in result.err


def test_trace_says_what_to_install(bsctl, monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna", None)
    result = bsctl("trace")
    assert result.code == 2
    assert 'pip install "sionna-rt' in result.err


def test_channels_info_convert_and_run(bsctl):
    Path("site.txt").write_text(WISECOM)
    info = bsctl("channels", "info", "site.txt", "--json", "--plot", "site.png")
    assert [json.loads(info.out)[key] for key in ("channels", "empty", "paths")] == [2, 1, 3]
    assert "Try --bearing -95" in info.err
    assert Path("site.png").read_bytes().startswith(b"\x89PNG")
    assert bsctl("channels", "convert", "site.txt", "--out", "site.csv").code == 0
    assert np.array_equal(read_paths("site.csv").gain, read_paths("site.txt").gain)
    assert bsctl("channels", "convert", "site.txt", "--out", "site.csv").code == 2
    both = ("--channels", "site.txt", "--channels", "site.csv", "--bearing", -95)
    summary = json.loads(bsctl("run", *both, "--period-ms", 0, "--json").out)
    assert summary["episodes"] == 4
    assert summary["mean_loss_db"] < 1


def test_a_shown_profile_is_a_valid_start_for_ones_own(bsctl):
    Path("mine.yaml").write_text(bsctl("profiles", "open-source-ris", "--show").out)
    assert "16×16, 1-bit, 5.53 GHz" in bsctl("profiles", "mine.yaml").out


def test_the_live_view_on_a_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    ours, theirs = os.openpty()
    with start("run", "--episodes", 20, "--period-ms", 40, stderr=theirs) as run:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while data := os.read(ours, 65536):
                shown += data
        os.close(ours)
        assert "Deadlines" in run.stdout.read()
    assert all(word in shown.decode() for word in ("recent loss", "azimuth", "decide", "beam"))


@pytest.mark.parametrize("encoding", ["ascii", "cp437"])
def test_output_survives_a_code_page_without_its_symbols(monkeypatch, encoding):
    written = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written, encoding, write_through=True))
    with pytest.raises(SystemExit) as stop:
        main(["profiles", "open-source-ris"])
    assert stop.value.code == 0
    assert b"16x16" in written.getvalue()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_output_to_a_full_disk_gets_one_message():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "bsctl", "template", "driver", "mine"],
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
        )
    assert done.returncode == 1
    assert done.stderr.endswith("failed: No space left on device.\n")
    assert "Traceback" not in done.stderr


def test_a_run_needs_no_standard_streams():
    program = "import sys, bsctl.cli; sys.stdout = sys.stderr = None; bsctl.cli.main()"
    done = subprocess.run([sys.executable, "-c", program, *map(str, FREE), "--out", "unseen"])
    assert done.returncode == 0
    assert len(load_record("unseen")["episode"]) == 60


def test_help_imports_nothing_heavy():
    program = "import sys, bsctl.cli; bsctl.cli.command_for([]); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "bsctl.cli.run" in done.stdout
    assert not {"numpy", "numba", "pydantic", "scipy", "matplotlib"} & set(done.stdout.split())


def test_every_command_has_an_example_and_every_option_a_sentence(bsctl):
    lacking = []
    for command in commands_under(command_for([])):
        if not (hasattr(command, "commands") or re.search(r"(?m)^\W*bsctl ", command.help)):
            lacking.append(command.name)
        for option in command.params:
            if not re.fullmatch(r"[A-Z]\S*( \S+){2,}[.]", option.help or ""):
                lacking.append(f"{command.name} {option.name}")
    assert lacking == []
    assert all(name in bsctl("run", "--help").out for name in METHODS)


def subcommands(command, path=()):
    yield path, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from subcommands(inner, (*path, name))


def test_every_help_fits_80_columns_and_shows_no_python_type(bsctl, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    for path, command in subcommands(command_for([])):
        shown = bsctl(*path, "--help").out
        assert max(map(len, shown.splitlines())) <= 80, path
        assert not re.search(r"<\w|None|x>=|<=x|\{", shown), path
        words = " ".join(shown.split())
        assert all(option.help in words for option in command.params), path


def test_every_example_in_a_help_is_a_command_that_parses(bsctl):
    for path, _ in subcommands(command_for([])):
        examples = re.findall(r"(?m)^  bsctl ([^>\n]+)", bsctl(*path, "--help").out)
        assert examples, path
        for words in map(str.split, examples):
            command = command_for(words)
            while hasattr(command, "commands"):
                command = command.commands[words.pop(0)]
            command.make_context(command.name, words)  # raises on an unknown option or value


def test_more_is_said_with_each_v(bsctl):
    short = "run", "--episodes", 1, "--quiet"
    assert bsctl(*short).err == ""
    assert "Recording to" in bsctl(*short, "-v").err
    assert "Recording to" in bsctl("-v", *short).err
    with logging_to_terminal():
        set_verbosity(2)
        assert logging.getLogger("bsctl_drivers.port").isEnabledFor(logging.DEBUG)
    assert not logging.getLogger("bsctl_drivers.port").isEnabledFor(logging.INFO)
