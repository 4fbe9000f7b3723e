"""knockpy's selections for real.py, in its own environment: python knockpy_planted.py INPUTS.npz

These are its default Gaussian knockoffs and lasso, with a label's indicators as one group. The covariance and
S depend on the covariates alone, so they are found once.
"""

import json
import sys

import numpy as np
from knockpy import KnockoffFilter
from knockpy.knockoffs import GaussianSampler

inputs = np.load(sys.argv[1])
x, owners = inputs["x"], inputs["owners"]
x = (x - x.mean(axis=0)) / x.std(axis=0)
np.random.seed(0)
sampler, selections = GaussianSampler(X=x, groups=owners + 1), []
for y in inputs["y"]:
    chosen = KnockoffFilter(fstat="lasso").forward(
        X=x, y=y, Xk=sampler.sample_knockoffs(), groups=owners + 1, fdr=float(inputs["fdr"])
    )
    selections.append(np.flatnonzero(chosen).tolist())
print(json.dumps(selections))
