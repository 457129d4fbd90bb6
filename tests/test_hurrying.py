"""What bsctl does to be quick or small must not show in what it gives."""

import pickle
import weakref

import numba
import numpy as np
import pytest

from bsctl import Aligner
from bsctl.control import cold_start
from bsctl.sounding.taps import Measurements
from tests.support import gaussian

SHAPE = (24, 24)  # too large for the learned model, so the grid is used alone


def test_update_gives_what_a_whole_decision_does_even_if_pickled_at_once():
    aligner, rng, decisions = Aligner(SHAPE, probes=9), np.random.default_rng(0), []
    for y in gaussian(rng, (3, 9)):
        aligner.next_probes()
        engine = aligner.engine
        whole = engine.method.decide(engine.design, Measurements.of_sums(y))
        beam = aligner.update(y)
        aligner = pickle.loads(pickle.dumps(aligner)) if len(decisions) == 1 else aligner
        assert aligner.estimate.azimuth_deg == whole.azimuth_deg
        assert aligner.estimate.confidence == whole.confidence
        decisions.append((whole, beam))
    for whole, beam in decisions:  # a later decision has not written over an earlier one
        assert np.allclose(np.exp(2j * np.pi * whole.beam.codes / 64) / 24, beam)
    assert aligner.engine.episodes == 3


def test_an_old_design_is_gone_before_the_next_is_made(monkeypatch):
    aligner, alive = Aligner(SHAPE, probes=4), []
    aligner.update(aligner.next_probes()[:, 0, 0])
    engine = aligner.engine
    old, design_for = weakref.ref(engine.design.tables.dictionary.atoms), engine.design_for
    monkeypatch.setattr(engine, "design_for", lambda s: alive.append(old()) or design_for(s))
    engine.redesign_every = 1
    aligner.next_probes()
    assert alive == [None]


@pytest.mark.parametrize("name", ["credit", "add_pull"])
def test_a_first_run_compiles_ahead_for_the_types_that_episodes_have(name, monkeypatch):
    Aligner((2, 2), probes=2)
    used, ahead = getattr(cold_start, name).__wrapped__.signatures, []
    monkeypatch.setattr(cold_start, name, lambda *own: ahead.append(tuple(map(numba.typeof, own))))
    cold_start.compile_learning()
    assert ahead == used
