import pickle

import numpy as np
import pandas as pd
from samples import EXAMPLES
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import ckdsl
from ckdsl.sklearn import KnockoffSelector


@parametrize_with_checks([KnockoffSelector(statistic="marginal", fdr=0.6, random_state=0)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_in_a_pipeline():
    data, model = pd.read_csv(EXAMPLES / "gaussian_chain.csv"), ckdsl.load(EXAMPLES / "gaussian_chain.ck")
    x, selected = data.drop(columns="y").iloc[:, ::-1], model.run(data, fdr=0.2, seed=1).selected
    pipeline = clone(make_pipeline(KnockoffSelector(model, fdr=0.2, random_state=1), LinearRegression())).fit(
        x, data.y
    )
    restored = pickle.loads(pickle.dumps(pipeline))
    assert list(restored[0].get_feature_names_out()) == selected[::-1]
    assert restored.score(x, data.y) > 0.7
    from_array = KnockoffSelector(model.text, fdr=0.2, random_state=1).fit(
        data.iloc[:, 1:].to_numpy(), data.y
    )
    assert [f"x{j + 1}" for j in from_array.get_support(indices=True)] == selected


def test_groups_of_text_columns():
    data = pd.read_csv(EXAMPLES / "markov.csv")
    selector = KnockoffSelector(EXAMPLES / "markov.ck", random_state=1).set_output(transform="pandas")
    kept, result = selector.fit_transform(data.drop(columns="weight"), data.weight), selector.result_
    assert list(kept) == [column for group in result.selected for column in result.groups[group]] != []


def test_padded_column_names():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(80, 6)), columns=[f" x{j} " for j in range(6)])
    selector = KnockoffSelector(fdr=0.4, statistic="marginal", random_state=0).fit(
        frame, frame.iloc[:, :4].sum(axis=1)
    )
    assert list(frame.columns[selector.get_support()]) == selector.result_.selected != []
