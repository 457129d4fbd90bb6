import os
import signal

import numpy as np
import pytest

from bsctl import Aligner, BsctlError
from bsctl._support.processes import helper_ids
from bsctl.control.design_process import design_process
from bsctl.control.designers import designer_for
from bsctl.control.priority import right_of_way
from tests.control.fakes import Stepwise
from tests.support import wait_for


def made(worker, state):
    found = []
    worker.start(state)
    wait_for(lambda: found.append(worker.finished()) or found[-1])
    return found[-1]


def lies_in_shared_memory(array):
    while isinstance(array, np.ndarray | memoryview):
        array = array.obj if isinstance(array, memoryview) else array.base
    return type(array).__name__ == "mmap"


def test_designs_come_uncopied_stay_intact_while_they_are_kept_and_errors_come_through():
    engine = Aligner((32, 32), probes=12, method="ucb").engine
    states = [engine.state() | {"episodes": np.array(25 * n)} for n in range(6)]
    with right_of_way(), design_process(engine) as worker:
        assert all(lies_in_shared_memory(made(worker, state).weights) for state in states)
        kept = [made(worker, state).weights[1:] for state in states]
        assert list(map(lies_in_shared_memory, kept)) == [True] * 4 + [False] * 2
        with pytest.raises(KeyError, match="counts"):
            made(worker, {"episodes": np.array(0)})
        (helper,) = helper_ids()
        os.kill(helper, signal.SIGKILL)
        with pytest.raises(BsctlError, match="--resume"):
            made(worker, states[0])
        for weights, state in zip(kept, states, strict=True):
            assert np.array_equal(weights, engine.design_for(state).weights[1:])


def test_a_users_method_is_designed_on_a_thread():
    engine = Aligner((4, 4), probes=6, method=Stepwise).engine
    with designer_for(engine, period_ms=5, episodes=1000) as designer:
        engine.adopt(engine.design_for(engine.state()))
        engine.episodes = 25
        wait_for(lambda: designer.prepare(engine) or designer.ready(25))
        assert designer.ready(25).state["episodes"] == 25
        assert helper_ids() == []
