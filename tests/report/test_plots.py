import io
import subprocess
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ckdsl
from ckdsl import plots
from ckdsl.report import figures
from ckdsl.report.plan_picture import Picture

from .report_cases import HOSTILE, as_result, genome, result


def points(ax, label):
    return np.concatenate([line.get_xydata() for line in ax.lines if line.get_label().startswith(label)])


def test_importance_shows_each_w_and_the_threshold():
    found = as_result(genome(300, chromosomes=1))
    (ax,) = plots.importance(found).axes
    for label, rows in (("selected", "selected"), ("not selected", "not selected")):
        np.testing.assert_array_equal(points(ax, label), found.table.query(rows)[["pos", "W"]])
    assert set(points(ax, "threshold")[:, 1]) == {0.3}
    assert set(points(ax, "its mirror")[:, 1]) == {-0.3}


def test_chromosomes_lie_end_to_end_in_their_own_order():
    (ax,) = plots.importance(as_result(genome(1200, chromosomes=12))).axes
    assert [tick.get_text() for tick in ax.get_xticklabels()] == [str(c) for c in range(1, 13)]
    assert (np.diff(points(ax, "not selected")[:, 0]) > 0).all()


def test_a_column_without_a_position_is_still_drawn():
    record = genome(100)
    record["table"]["pos"][0] = None
    (ax,) = plots.importance(as_result(record)).axes
    assert points(ax, "selected")[:, 0].tolist() == [1, 98]


def test_several_draws_show_e_values_unless_w_is_asked_for():
    found = result("draws")
    for value, column in ((None, "e_value"), ("W", "W")):
        (ax,) = plots.importance(found, value=value).axes
        np.testing.assert_array_equal(points(ax, "selected")[:, 1], found.table.query("selected")[column])


def test_discoveries_count_the_q_values():
    found = as_result(genome(2_000))
    (ax,) = plots.discoveries(found).axes
    curve = points(ax, "discoveries")
    assert len(curve) > 10
    assert all(number == (found.table["q_value"] <= q).sum() for q, number in curve)
    assert points(ax, "this run").tolist() == [[found.fdr, len(found.selected)]]


def test_correlations_count_the_testable_columns():
    record = genome(4)
    record["table"].update(knockoff_correlation=[-0.32, 0.61, 0.63, 1.0], testable=[True, True, True, False])
    (ax,) = plots.correlations(as_result(record)).axes
    bars = {round(bar.get_x(), 2): bar.get_height() for bar in ax.patches if bar.get_height()}
    assert bars == {-0.35: 1, 0.6: 2}
    record["table"]["testable"] = [False] * 4
    assert plots.correlations(as_result(record)).axes[0].texts[0].get_text() == "nothing could be tested"


def test_a_chain_shows_each_folds_blocked_columns():
    (ax,) = plots.plan(result("chain")).axes
    assert points(ax, "blocked").tolist() == [[4, 0], [8, 0], [2, 1], [6, 1]]
    assert len(points(ax, "free")) == 16


def test_a_lattice_is_drawn_row_by_row():
    found = result("ising")
    for ax, fold in zip(plots.plan(found).axes, found.plan["parts"][0]["folds"], strict=True):
        assert [f"x{4 * row + column + 1:.0f}" for column, row in points(ax, "blocked")] == fold["blocked"]


def test_a_cut_band_is_not_drawn_with_edges_that_it_lacks():
    part = genome(1_000)["plan"]["parts"][0]
    assert len(Picture(part).view.edges) == 69
    part["graph"]["edges"] -= 3
    assert len(Picture(part).view.edges) == 0
    assert "996 edges are not drawn" in Picture(part).caption()


@pytest.mark.parametrize(
    ("reach", "kind", "folds"), [(1, "network", 6), (12, "network", 3), (30, "strip", 6)]
)
def test_a_general_graph_is_a_network_only_while_that_is_legible(reach, kind, folds):
    part = genome(60, folds=8)["plan"]["parts"][0]
    edges = [[j, k] for k in range(60) for j in range(max(k - reach, 0), k)]
    part["graph"].update(band=None, edges=len(edges), edge_list=edges)
    picture = Picture(part)
    assert (picture.view.kind, picture.shown) == (kind, folds)
    assert picture.view.edges.tolist() == (edges if kind == "network" else [])


def test_many_folds_all_appear_in_the_overview():
    figure = plots.plan(as_result(genome(400, folds=40)))
    (shares,) = [image.get_array() for ax in figure.axes for image in ax.images]
    assert shares.shape == (40, 400)
    assert np.flatnonzero(shares[39] == 0).tolist() == [197, 397]


def test_a_program_is_drawn_whole_or_by_part():
    model = ckdsl.parse("covariates x[1..5] ~ gaussian\ncovariates z[1..3] ~ independent")
    program = model.compile(rows=50)
    assert [len(points(ax, "free")) for ax in plots.plan(program).axes] == [5, 3]
    assert [len(points(ax, "free")) for ax in plots.plan(program, part=1).axes] == [3]


def test_names_are_literal_and_draw_without_warnings(monkeypatch):
    monkeypatch.setattr(figures, "_WIDE_FONTS", ())
    drawn = plots.importance(result("hostile"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert drawn._repr_png_().startswith(b"\x89PNG")
        plots.plan(result("hostile")).savefig(io.BytesIO(), format="png")
    ticks = drawn.axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks[:8]] == [*HOSTILE[:6], "#7", "ген"]
    assert not any(tick.get_parse_math() for tick in ticks)
    assert len(ticks[-1].get_text()) < 20


def study(rows, sizes, signal):
    grid = pd.MultiIndex.from_product([["default", "paper"], rows, sizes], names=["method", "rows", signal])
    table = grid.to_frame(index=False)
    root = np.sqrt(table["rows"])
    other = {"effect": table[signal] / root} if signal == "amplitude" else {"amplitude": table[signal] * root}
    values = np.linspace(0.2, 0.9, len(table))
    table = table.assign(**other, power=values, power_se=0.03, fdr=values / 10, fdr_se=0.01)
    table.attrs["signal"] = signal
    return SimpleNamespace(table=table, fdr=0.1)


@pytest.mark.parametrize(
    ("rows", "sizes", "signal", "along", "curves"),
    [
        ([100, 200, 400], [0.3], "effect", "rows", 2),
        ([100], [2, 4, 6], "amplitude", "amplitude", 2),
        ([100], [0.1, 0.2], "effect", "effect", 2),
        ([100, 2000], [3, 6], "amplitude", "rows", 4),
        ([100], [6], "amplitude", None, 2),
    ],
)
def test_power_shows_each_estimate_with_its_error(rows, sizes, signal, along, curves):
    done = study(rows, sizes, signal)
    axes = plots.power(done).axes
    for ax, column in zip(axes, ("power", "fdr"), strict=True):
        assert len(ax.containers) == curves
        bars = np.concatenate([curve.lines[2][0].get_segments() for curve in ax.containers])
        bars = bars[np.argsort(bars[:, 0, 1])]
        np.testing.assert_allclose(bars[:, :, 1].mean(axis=1), done.table[column])
        np.testing.assert_allclose(np.ptp(bars[:, :, 1], axis=1), 2 * done.table[f"{column}_se"])
        np.testing.assert_allclose(bars[:, 0, 0], done.table[along] if along else [0, 1])
    assert set(points(axes[1], "target")[:, 1]) == {0.1}


def test_plots_go_on_the_axes_given():
    figure = Figure()
    axes = figure.subfigures(1, 2)[0].subplots(1, 5)
    for plot, ax in zip((plots.importance, plots.discoveries, plots.correlations), axes, strict=False):
        assert plot(result("chain"), ax) is figure
    assert plots.power(study([100], [6], "amplitude"), axes[3:]) is figure
    assert all(ax.has_data() for ax in axes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.importance(result("chain").table), "result of a run, not a DataFrame"),
        (lambda: plots.importance(result("chain"), value="e_value"), "must be 'W'"),
        (lambda: plots.plan("model.ck"), "a program or a result"),
        (lambda: plots.plan(result("chain"), part=1), "has 1 part"),
        (lambda: plots.power(result("chain")), "Model.power"),
        (lambda: plots.power(study([100], [6], "effect"), Figure().add_subplot()), "pair of axes"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(ckdsl.Error, match=message):
        call()


def test_matplotlib_loads_on_first_use_and_keeps_its_settings(tmp_path):
    result("chain").save(tmp_path / "out")
    script = """
import sys, ckdsl, ckdsl.plots
found = ckdsl.load_result(sys.argv[1])
found._repr_html_()
assert "matplotlib" not in sys.modules
import matplotlib
before = repr(dict.items(matplotlib.rcParams))
ckdsl.plots.importance(found)._repr_png_()
ckdsl.plots.plan(found)
print(before == repr(dict.items(matplotlib.rcParams)), "matplotlib.pyplot" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "out"], capture_output=True, text=True)
    assert done.stdout == "True False\n", done.stderr
