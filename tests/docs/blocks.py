"""Finds the code blocks of a page, and runs them in the current folder.

- The python blocks of a page share their variables.
- A python, yaml or csv block whose first line is a comment with only a file name, such as
  `# my_method.py`, is saved as that file and is not run.
- In an sh block, a plain `bsctl` command runs in this process, which is quick. So does one that
  ends in `> FILE`. Any other line goes to bash. `cd` lasts, but shell variables do not. A line must
  exit with 0, unless its comment says `exits with N`. A line that ends in `&` runs until the end of
  the page.
- Lines that install bsctl or run its tests are left to .ci/run, which does just that.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.S | re.M)
_FILE_NAME = re.compile(r"# ([\w./-]+\.(?:py|yaml|csv))\n")
_NEEDS_A_SHELL = re.compile(r"[|&;<>$*`~]")
_SETS_UP = re.compile(
    r"(git clone|cd bsctl$|(\S*python3? -m |\S*/)?(pipx?|venv|pytest)\b|(\.|source) \S*activate"
    r"|(\./)?(tools/(test|venv)|\.ci/run)\b)"
)


class Block(NamedTuple):
    language: str
    text: str
    line: int


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    return [
        Block(
            found[2],
            re.sub(rf"(?m)^{found[1]}", "", found[3]),
            text.count("\n", 0, found.start()) + 2,
        )
        for found in _FENCE.finditer(text)
    ]


def prose_of(page):
    """Return a page's text without its code blocks."""
    return _FENCE.sub("", page.read_text(encoding="utf-8"))


def commands_of(script):
    """Yield each command, with its continuation lines and any here-document."""
    lines = iter(script.replace("\\\n", " ").splitlines())
    for line in lines:
        if ending := re.search(r"<<-? *['\"]?(\w+)", line):
            line = "\n".join([line, *iter(lines.__next__, ending[1]), ending[1]])
        if line.strip() and not line.lstrip().startswith("#"):
            yield line.strip()


class Session(ExitStack):
    def __init__(self, bsctl):
        super().__init__()
        self._bsctl = bsctl
        self._variables = {"__name__": "__main__"}
        sys.path.insert(0, str(Path.cwd()))
        self.callback(sys.path.remove, str(Path.cwd()))

    def run(self, block, place):
        if name := _FILE_NAME.match(block.text):
            Path(name[1]).parent.mkdir(parents=True, exist_ok=True)
            skip = name.end() if name[1].endswith(".csv") else 0
            Path(name[1]).write_text(block.text[skip:], encoding="utf-8")
        elif block.language == "python":
            exec(compile(block.text, place, "exec"), self._variables)
        elif block.language == "sh":
            for command in commands_of(block.text):
                if not _SETS_UP.match(command):
                    stated = re.search(r"#.*exits with (\d+)", command)
                    code, output = self._command(command)
                    assert code == int(stated[1] if stated else 0), f"{place}: {command}\n{output}"

    def _command(self, command):
        bare = re.sub(r"\s+#.*", "", command)
        plain, file = re.fullmatch(r"(?s)(.*?)(?: > ([\w.-]+))?", bare).groups()
        if not _NEEDS_A_SHELL.search(plain):
            program, *arguments = shlex.split(plain)
            if program == "cd":
                os.chdir(*arguments)
                return 0, ""
            if program in ("bsctl", "tools/bsctl"):
                finished = self._bsctl(*arguments)
                if file:
                    Path(file).write_text(finished.out, encoding="utf-8")
                return finished.code, finished.out + finished.err
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        shell, environment = ["bash", "-e", "-o", "pipefail", "-c"], os.environ | {"PATH": path}
        if bare.endswith("&"):
            job = subprocess.Popen([*shell, bare[:-1]], env=environment, start_new_session=True)
            self.callback(_end, job)
            return 0, ""
        done = subprocess.run(
            [*shell, command], env=environment, capture_output=True, text=True, timeout=300
        )
        return done.returncode, done.stdout + done.stderr


def _end(job):
    with suppress(ProcessLookupError):
        os.killpg(job.pid, signal.SIGTERM)
    job.wait()
