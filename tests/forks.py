"""Helper processes that are forked from one Python which has imported bsctl and loaded its kernels.

A new Python takes seconds to get that far, and the tests start over a hundred helpers. A fork is
still a process of its own, and runs the same bootstrap. Commands that a test starts as processes,
and tests with the fixture `new_pythons`, have their helpers started in the real way.
"""

import fcntl
import os
import pickle
import select
import signal
import socket
import subprocess
import sys
import traceback
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from bsctl._support import processes


class Forks(ExitStack):
    """`spawn` takes the place of `processes._spawn`. The first call starts the parent of all."""

    @cached_property
    def _line(self):
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        command, environment = [sys.executable, "-P", __file__], os.environ | processes._ONE_THREAD
        with theirs:
            parent = subprocess.Popen(command, stdin=theirs, env=environment, process_group=0)
        self.enter_context(parent)
        return self.enter_context(ours)

    def spawn(self, handles, shared):
        numbers = [1, 2, *handles, *(memory.descriptor for memory in shared)]
        request = numbers, handles, Path.cwd(), os.environ | processes._ONE_THREAD
        ours, theirs = socket.socketpair()
        with theirs:
            socket.send_fds(self._line, [pickle.dumps(request)], [theirs.fileno(), *numbers])
        return Fork(ours)


class Fork:
    """What bsctl uses of a `Popen`. The process sends its id on `line`, which ends when it does."""

    def __init__(self, line):
        self._line, self.pid = line, int(line.recv(16))

    def wait(self, timeout):
        if self._line.fileno() >= 0 and not select.select([self._line], [], [], timeout)[0]:
            raise subprocess.TimeoutExpired("a fork", timeout)
        self._line.close()

    def kill(self):
        try:
            self.wait(0)
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)

    def __del__(self):
        self._line.close()


def _serve():
    import bsctl.evaluation.runner
    import bsctl.reports.dashboard

    with TemporaryDirectory() as folder:
        bsctl.run(episodes=1, period_ms=0, out=folder)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that nobody has to wait for the forks
    with socket.socket(fileno=os.dup(0)) as line:
        while (received := socket.recv_fds(line, 2**17, 16))[0]:
            if not os.fork():
                try:
                    line.close()
                    _be_a_helper(received[1], *pickle.loads(received[0]))
                except Exception:
                    traceback.print_exc()
                finally:
                    os._exit(0)
            for descriptor in received[1]:
                os.close(descriptor)


def _be_a_helper(received, numbers, handles, folder, environment):
    """Give each descriptor the number that it has in the test's process, and run the bootstrap."""
    line, *moved = [fcntl.fcntl(own, fcntl.F_DUPFD, max(numbers) + 1) for own in received]
    for descriptor in received:
        os.close(descriptor)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for descriptor, number in zip(moved, numbers, strict=True):
        os.dup2(descriptor, number)
        os.close(descriptor)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.setpgid(0, 0)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    os.write(line, b"%d" % os.getpid())
    sys.argv[1:] = map(str, handles)
    exec(processes._BOOTSTRAP, {})


if __name__ == "__main__":
    _serve()
