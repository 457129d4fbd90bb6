from itertools import combinations

from bsctl.evaluation.cases import Case
from bsctl.evaluation.scores import Score
from bsctl.methods import METHODS
from bsctl.reports.evaluation_figures import Comparison
from bsctl.reports.styles import styles_of


def figure_of(methods, labels=None):
    scores = {
        Case(method, probes): Score(loss_db, 0.1, 0, 0, 0, probes, 1)
        for method in methods
        for probes, loss_db in ((0, 20), (8, 0.5))  # a tracked user may need no probe
    }
    return Comparison(scores, labels or {}).against("probes", "loss")


def looks(methods):
    lines = figure_of(methods).axes[0].lines
    return [(line.get_color(), line.get_marker(), line._unscaled_dash_pattern) for line in lines]


def test_a_method_looks_the_same_whatever_stands_beside_it():
    ucb, mine = looks(["ucb", "Mine"])
    assert looks(["Another", "lab/v2.py:Mine", "adaptive", "ucb"])[1::2] == [mine, ucb]


def test_no_two_methods_differ_only_in_colour(caplog):
    methods = [*METHODS, "a.py:Mine", "b.py:Mine", *(f"Own{n}" for n in range(10))]
    styles = styles_of(methods)
    for one, other in combinations((styles[method] for method in methods), 2):
        assert (one.marker, one.dashes) != (other.marker, other.dashes)
    styles_of(["b.py:Mine", "a.py:Mine"])
    assert "b.py:Mine would look like a.py:Mine" in caplog.text


def test_the_legend_is_whole_and_clear_of_the_panel_which_shows_the_first_3_db_well():
    figure = figure_of(METHODS, {"ucb": r"_$\nonsense$ " + "W" * 80})
    figure.draw_without_rendering()
    (panel,), box = figure.axes, figure.legends[0].get_window_extent()
    assert all(figure.bbox.contains(*corner) for corner in box.corners())
    assert not box.overlaps(panel.get_tightbbox())
    (_, at_0_db), (_, at_3_db) = panel.transData.transform([(8, 0), (8, 3)])
    assert at_3_db - at_0_db > 0.5 * panel.bbox.height


def test_auto_and_the_sweep_stand_beside_each_number_of_probes():
    cases = [Case("ucb", 8), Case("ucb", 16), Case("adaptive", 48, shortfall_db=2)]
    scores = {c: Score(1, 0, 0, 0, 0, c.probes, 1) for c in [*cases, Case("exhaustive", 64)]}
    panels = Comparison(scores, {}).against("snr_db", "probes").axes
    assert {p.get_title(): [line.get_ydata()[0] for line in p.lines] for p in panels} == {
        "8 probes, 6-bit phases": [8, 48, 64],
        "16 probes, 6-bit phases": [16, 48, 64],
    }
