import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from bsctl.control.priority import right_of_way


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a thread choose its cores")
def test_the_loop_has_a_core_of_its_own_and_gives_it_back():
    before, interval = os.sched_getaffinity(0), sys.getswitchinterval()
    with right_of_way(own_core=True) as clock, ThreadPoolExecutor(1, "", clock.give_way) as pool:
        ours, theirs = os.sched_getaffinity(0), pool.submit(os.sched_getaffinity, 0).result()
    assert len(ours) == 1
    assert theirs == (before - ours or ours)
    assert os.sched_getaffinity(0) == before
    assert sys.getswitchinterval() == pytest.approx(interval, abs=2e-6)
