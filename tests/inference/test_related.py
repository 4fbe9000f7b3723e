"""`rows related`: the families that it infers, and the knockoffs that move within them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from samples import bound_study, frame, populations, siblings

import ckdsl
from ckdsl.analysis.settings import Settings
from ckdsl.compute.workers import Workers
from ckdsl.diagnostics.ancestry import shared_ancestry
from ckdsl.diagnostics.screen import LEVEL
from ckdsl.genetics import kinship
from ckdsl.genetics.kinship import families
from ckdsl.genetics.profiles import Profiles
from ckdsl.simulate import calibration


def test_the_families_are_the_true_ones_and_a_large_web_is_cut():
    calls, truth = siblings([1] * 60 + [2, 3, 5, 8] * 10 + [48])
    found = families(calls, 0 * truth, np.empty((len(calls), 0)), Workers())
    assert (found[:60] == -1).all()
    assert np.array_equal(pd.factorize(found[60:-48])[0], truth[60:-48] - 60)
    assert len(set(found[-48:]) - set(found[:-48])) == 4


@pytest.mark.parametrize("markers", [700, 3_000])
def test_the_sieve_keeps_the_relatives_of_the_whole_matrix_and_few_other_pairs(markers, monkeypatch):
    rng, rows = np.random.default_rng(0), 1_100
    labels, numbers = np.arange(rows) % 2, np.tile(rng.standard_normal((rows // 2, 1)), (2, 1))
    chances = rng.uniform(0.2, 0.5, (2, markers))[labels] + 0.02 * numbers
    calls = (rng.random((2, rows, markers)) < chances).sum(axis=0, dtype=np.int8)
    for row, share in enumerate(np.linspace(0.18, 0.4, rows // 2)):
        calls[row + rows // 2, : int(share * markers)] = calls[row, : int(share * markers)]
    calls[rng.random(calls.shape) < 0.01] = -1
    profiles = Profiles.fitted(calls, labels, numbers, Workers())
    cells = pd.DataFrame(np.where(calls < 0, np.nan, calls)[:, profiles.markers])
    cells = (cells - cells.mean()).fillna(0).to_numpy()
    design = np.column_stack([labels, 1 - labels, numbers])
    cells = (cells - design @ np.linalg.lstsq(design, cells)[0]) / cells.std(axis=0)
    cells /= np.linalg.norm(cells, axis=1, keepdims=True)
    truth = np.triu(cells @ cells.T, 1)

    measure, measured = Profiles.correlations, []
    monkeypatch.setattr(Profiles, "correlations", lambda *own: measured.append(own[1]) or measure(*own))
    monkeypatch.setattr(kinship, "_MOST_UNSIFTED", 0)
    monkeypatch.setattr(kinship, "_TILES_SIFTED", 2)
    pairs, correlations = kinship.relatives(profiles, Workers(2))
    assert np.allclose(correlations, truth[*pairs.T], atol=1e-5)
    assert len(np.unique(pairs, axis=0)) == len(pairs) > 0.98 * np.count_nonzero(truth > kinship.CLOSE) > 400
    assert np.count_nonzero(correlations > 0.25) == np.count_nonzero(truth > 0.25)
    assert len(measured[0]) < 0.005 * rows**2 / 2


def study_of(data, statements=""):
    return bound_study(ckdsl.parse(f'covariates like("x*") ~ markov\n{statements}')._spec, data)


@pytest.mark.parametrize("thorough", [False, True])
def test_the_screen_counts_the_pairs_that_become_families_and_its_advice_silences_it(thorough):
    calls, _ = siblings([2] * 5 + [1] * 290)
    data = frame(calls)
    (departure,) = shared_ancestry(study_of(data), LEVEL, thorough=thorough)
    related = study_of(data, "rows related")
    family = related.confounders.families
    assert np.bincount(family[family >= 0]).tolist() == [2] * 5
    assert (departure.kind, departure.size.partition(",")[0]) == ("relatives", "5 pairs")

    one_of_each = data[(family < 0) | ~pd.Series(family).duplicated()]
    for mended in (related, study_of(one_of_each)):
        assert not list(shared_ancestry(mended, LEVEL, thorough=thorough))


def test_a_given_population_is_no_kinship_to_the_screen_or_to_the_families():
    rng = np.random.default_rng(1)
    calls, which = populations(rng, 400, 1_500, 0.3)
    # The second population is small, so that its pairs stand out from all the others.
    kept = (which == 0) | (np.arange(400) < 40)
    data = frame(calls[kept], population=np.array(["a", "b"])[which[kept]])
    assert [one.kind for one in shared_ancestry(study_of(data), LEVEL, thorough=True)] == ["structure"]
    assert not list(shared_ancestry(study_of(data, "given population"), LEVEL, thorough=True))
    assert (study_of(data, "rows related").confounders.families >= 0).sum() == 20
    assert (study_of(data, "given population\nrows related").confounders.families == -1).all()


def test_each_familys_allele_counts_are_kept():
    calls, truth = siblings([6] * 30, 800)
    data = frame(calls)
    program = ckdsl.parse(
        "covariates rest ~ markov(order = estimated)\nrows related\ngroup blocks(20)"
    ).compile(data)
    copy = program.knockoffs(data, seed=1)
    assert (copy.groupby(truth).sum() == data.groupby(truth).sum()).all(axis=None)
    assert (copy != data).mean(axis=None) > 0.1
    assert "in 30 families" in program.to_dict()["notes"][-1]


@pytest.mark.parametrize("law", ["gaussian", "any", "markov"])
def test_it_needs_many_markers(law):
    with pytest.raises(ckdsl.ModelError, match=r"rows clustered\(family\)"):
        ckdsl.parse(f"covariates rest ~ {law}\nrows related").compile(frame(siblings([4] * 10, 20)[0]))


def test_a_marker_that_its_flank_fixes_stays_within_a_family():
    calls, family = siblings([6] * 40, 60)
    calls[:, 20:24] = calls[:, 16:20]
    calls[:, 40] = calls[:, 39]
    data = frame(calls, family=family)
    text = "covariates rest ~ markov(order = estimated)\nrows clustered(family)\ngroup blocks(20)"
    copy = ckdsl.parse(text).compile(data).knockoffs(data, seed=1)
    assert list(copy.columns[(copy == data[copy.columns]).all()]) == [
        *(f"x{j}" for j in range(17, 25)),
        "x40",
    ]

    # So neither its own window nor its twin's can be selected for its effect.
    y = calls[:, 19] + np.random.default_rng(1).standard_normal(len(calls)) / 2
    p_values = ckdsl.parse(text).pvalues(data, y=y, residual="marginal", seed=1)["p_value"]
    assert p_values.min() > 0.01
    assert ckdsl.parse(text).pvalues(data, y=calls[:, 5] + y, seed=1)["p_value"].iloc[0] < 1e-4


def test_calibrate_plants_family_effects_and_a_recessive_locus_whatever_the_model_says():
    calls, family = siblings([10] * 60, 400)
    model = ckdsl.parse("covariates rest ~ markov(order = estimated, states = 3)\ngroup blocks(10)")
    procedure, settings = model._bind(frame(calls), None), Settings.of(model._spec)

    trial = calibration.trial(procedure, settings, 0, 0.5)
    noise = pd.Series(trial.planted("families", 1)[0].values)
    within = noise.groupby(family).var().mean()
    # The variance of 60 families' effects has a standard error of a fifth of itself.
    assert 1 - within / noise.var() == pytest.approx(0.4, abs=0.12)

    response, (unit,) = replace(trial, signals=5, explained=0.99).planted("recessive", 1)
    homozygotes = calls[:, 10 * unit : 10 * unit + 10] == 2
    assert max(np.corrcoef(response.values, column)[0, 1] for column in homozygotes.T) > 0.99


def test_the_genetic_scenarios_need_genotypes():
    data = frame(np.random.default_rng(0).standard_normal((50, 5)))
    with pytest.raises(ckdsl.Error, match="needs genotypes"):
        ckdsl.parse("covariates rest ~ gaussian").calibrate(data, scenarios=["recessive"])


def test_many_small_families_raise_no_alarm_and_leave_room_for_effects():
    calls, family = siblings([2] * 1_500, 20)
    rng = np.random.default_rng(2)
    y = 0.5 * calls[:, 5] + rng.standard_normal(1_500)[family] + rng.standard_normal(3_000)
    model = ckdsl.parse("covariates rest ~ markov(order = estimated)\nrows clustered(family)\nresponse y")
    result = model.run(frame(calls, family=family, y=y), method="tests", seed=1)
    assert result.guarantee["grade"] == "approximate"
    effect = result.effects.set_index("name").loc["x6"]
    assert 0.2 < effect.low < 0.5 < effect.high < 0.8


@pytest.mark.parametrize(("label", "contradicted"), [("plate", ["relatives"]), ("family", [])])
def test_relatives_are_sought_within_clusters_that_are_not_their_families(label, contradicted):
    calls, family = siblings([2] * 20 + [1] * 360 if label == "plate" else [4] * 100)
    clusters = np.arange(400) // 80 if label == "plate" else family
    data = frame(calls, label=clusters, y=np.random.default_rng(0).standard_normal(400))
    model = ckdsl.parse("covariates rest ~ markov\nrows clustered(label)\nresponse y")
    assert model.run(data, statistic="marginal", seed=1).guarantee["contradicted"] == contradicted
