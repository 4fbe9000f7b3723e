"""Conditional knockoffs as a scikit-learn feature selector."""

from __future__ import annotations

import os
import re
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from ckdsl.api.model import Model, load, parse
from ckdsl.compute.arguments import is_whole
from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import cores
from ckdsl.data.tables.frames import as_pandas
from ckdsl.errors import Error
from ckdsl.study.outcome import LEAST_LABELED

__all__ = ["KnockoffSelector"]

_STATEMENT = re.compile(r"\n|\s~|~\s|^\s*covariates\b")


class KnockoffSelector(SelectorMixin, BaseEstimator):
    """A feature selector that keeps the covariates that a run selects, or all those of the selected groups.

    `fdr`, `question`, `method`, `statistic`, `draws` and `copies` override the model's `select` statement, as
    in `Model.run`. `transform`, `get_support` and the other methods of a selector are scikit-learn's.

    Parameters
    ----------
    model : Model, str or PathLike, default "covariates rest ~ gaussian"
        A model, a model's text, or the path of its file.
    fdr : float, optional
        The target false discovery rate, between 0 and 1. By default the model's, or else 0.1.
    question : {"conditional", "marginal", "modifiers"}, optional
        What to ask of each column: whether it adds to all the others, whether it is related to the response
        by itself, or whether it changes the treatment's effect. By default the model's, or else the first.
    method : {"auto", "knockoffs", "tests", "both"}, optional
        How to select: by the knockoff filter, by each unit's conditional test and a step-up rule, or by
        the union of the filter and Bonferroni's rule. By default the model's, or else chosen.
    statistic : str, scikit-learn estimator or callable, optional
        The importance statistic: "mlr", "lasso", "lasso_path", "ridge", "marginal", "forest", an estimator,
        or a function of `X`, `X_knockoff` and `y` (see docs/statistics.md). It affects power and time, never
        the guarantee. By default the model's, or else "mlr".
    draws : int, optional
        How many draws of knockoffs are combined through e-values, for a stabler selection. By default the
        model's, or else 1.
    copies : int, optional
        The number of simultaneous knockoffs, from 1 to 100. M of them lower the fewest selections from 1/fdr
        to 1/(M × fdr). By default the model's, or else chosen.
    random_state : int or numpy.random.RandomState, optional
        The seed, or where to draw one from. By default the model's, or else a fresh one.
    n_jobs : int, optional
        The number of local cores: one by default, all if -1, and all but one if -2. It does not change the
        result.

    Attributes
    ----------
    model, fdr, question, method, statistic, draws, copies, random_state, n_jobs
        The parameters, as they were given.
    result_ : Result
        The whole result of the run.
    support_ : ndarray of bool, of shape (n_features_in_,)
        Which columns of `X` are kept.
    n_features_in_ : int
        The number of columns that `fit` saw.
    feature_names_in_ : ndarray of str, of shape (n_features_in_,)
        Their names. It exists only if `X` was a frame whose names are all strings.

    Raises
    ------
    Error
        From `fit`, if the model, the data or a parameter is wrong. Nothing is checked before then.

    Examples
    --------
    >>> import pandas as pd
    >>> from ckdsl.sklearn import KnockoffSelector
    >>> table = pd.read_csv("examples/gaussian_chain.csv")
    >>> X, y = table.drop(columns="y"), table["y"]
    >>> selector = KnockoffSelector("examples/gaussian_chain.ck", random_state=1).fit(X, y)
    >>> list(selector.get_feature_names_out()) == selector.result_.selected
    True
    >>> selector.transform(X).shape == (200, len(selector.result_.selected))
    True
    """

    def __init__(
        self,
        model: Model | str | os.PathLike[str] = "covariates rest ~ gaussian",
        fdr: float | None = None,
        *,
        question: str | None = None,
        method: str | None = None,
        statistic: Any = None,
        draws: int | None = None,
        copies: int | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.model = model
        self.fdr = fdr
        self.question = question
        self.method = method
        self.statistic = statistic
        self.draws = draws
        self.copies = copies
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any) -> Self:
        """Run the model on `X` and `y`, and note which columns it selects.

        Parameters
        ----------
        X : DataFrame, array-like or sparse matrix of shape (n_samples, n_features)
            The covariates, with any `given` and `adjust` columns. An array has the covariates in declared
            order, and then those.
        y : array-like of shape (n_samples,) or (n_samples, n_columns)
            The response, which is paired with `X` by position. A categorical is classes, even of numbers. Two
            columns that could be time and event are those. Other named columns are several responses, and the
            selector keeps what matters for any of them.

        Returns
        -------
        KnockoffSelector
            This selector, fitted.

        Raises
        ------
        ModelError
            If the model is wrong, or does not match the columns of `X`.
        DataError
            If the model's file cannot be read, or the data has values that the model does not allow.
        PlanError
            If no valid plan exists for this many rows.
        Error
            If `y` is None, or a parameter is not valid.
        """
        if y is None:
            raise Error("KnockoffSelector requires y to be passed, but the target y is None.")
        if hasattr(X, "columns"):
            # A frame keeps its text and its names, which the model may need.
            validate_data(self, X, skip_check_array=True)
        else:
            X = validate_data(
                self, X, accept_sparse="csr", ensure_all_finite="allow-nan", ensure_min_samples=LEAST_LABELED
            )
            X = X.toarray() if issparse(X) else X
        model = self.model
        if not isinstance(model, Model):
            model = parse(model) if isinstance(model, str) and _is_text(model) else load(model)
        seed = self.random_state
        if seed is not None and not isinstance(seed, Real):
            seed = int(check_random_state(seed).randint(2**31))
        self.result_ = model.run(
            X,
            y=_by_position(y, X),
            seed=seed,
            fdr=self.fdr,
            question=self.question,
            method=self.method,
            statistic=self.statistic,
            draws=self.draws,
            copies=self.copies,
            jobs=_cores(self.n_jobs),
        )
        groups = self.result_.groups or {}
        kept = {column for name in self.result_.selected for column in groups.get(name, [name])}
        names = list(map(str, _names(X))) if hasattr(X, "columns") else model.columns(X)
        self.support_ = np.array([name in kept for name in names])
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        return tags


def _names(frame: Any) -> Any:
    """The `columns` of an Arrow table are its arrays, and not their names."""
    return frame.column_names if isinstance(frame, pa.Table) else frame.columns


def _is_text(model: str) -> bool:
    """Whether it is a model's text. A path may have a ~ too, as short names on Windows do."""
    return (
        "~" in model[1:] and not os.path.isfile(os.path.expanduser(model)) and bool(_STATEMENT.search(model))
    )


def _by_position(y: Any, X: Any) -> Any:
    """Without its index, as scikit-learn pairs X and y by position. Categories and names stay."""
    y = as_pandas(y)
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    elif isinstance(y, pd.DataFrame):
        return (
            y.set_axis(X.index)
            if isinstance(X, pd.DataFrame) and len(X) == len(y)
            else y.reset_index(drop=True)
        )
    if isinstance(getattr(y, "dtype", None), pd.CategoricalDtype):
        return pd.Categorical(y)
    return y.to_numpy() if hasattr(y, "to_numpy") else y


def _cores(n_jobs: Any) -> int:
    """As in scikit-learn, -1 is all the cores, and -2 all but one."""
    if is_whole(n_jobs) and n_jobs < 0:
        return max(1, cores(None) + 1 + int(n_jobs))
    return n_jobs or 1
