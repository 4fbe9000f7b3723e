"""Wide tables with planted signals of each shape, from `init`'s unedited model.

    python benchmarks/wide.py DATA [skewed] [products] [tcga] [wheat] [--replicates 40]

DATA is the folder of public data that docs/development.md describes. It prints the table of
docs/real-data.md, and resumes from benchmarks/.work if interrupted.
"""

import zlib
from functools import partial

import numpy as np
import pandas as pd
from planted import SEED, effect_of, print_sections, resumed, standard, tally, with_error

import ckdsl
from ckdsl.analysis import driver
from ckdsl.analysis.settings import Settings
from ckdsl.compute.workers import Workers
from ckdsl.procedures.methods.choice import method_for
from ckdsl.responses import Continuous
from ckdsl.study.binding import Inputs

# The noise has half the signals' deviation.
SIGNALS, NOISE = 8, 0.5
SHAPES = ("recorded", "curved")


def skewed(folder):
    """252 x 450. Each column loads on two of 40 factors and on a common one, and has a detection limit."""
    rng = np.random.default_rng(SEED)
    factors, common = rng.standard_normal((252, 40)), rng.standard_normal((252, 1))
    first, second = (factors[:, rng.integers(40, size=450)] for _ in range(2))
    own = rng.uniform(0.2, 0.6, 450) * rng.standard_normal((252, 450))
    latent = first + rng.uniform(0, 0.8, 450) * second + 0.5 * common + own
    values = np.exp(rng.uniform(0.6, 1.3, 450) * latent / latent.std(axis=0))
    return pd.DataFrame(np.where(values < 0.15, 0, values)).add_prefix("x")


def products(folder):
    """252 x 450 products and ratios of the columns of `cells`, which are near functions of one another."""
    rng = np.random.default_rng(5)
    cells = pd.read_csv(folder / "tables/cells.csv").select_dtypes("number").iloc[:252, 1:]
    positive, columns = ((cells - cells.min()) / cells.std() + 0.05).to_numpy(), []
    for _ in range(450):
        first, second = positive.T[rng.choice(positive.shape[1], 2, replace=False)]
        power, noise = rng.choice([0.5, 1, -0.5]), np.exp(0.1 * rng.standard_normal(252))
        columns.append(first * second**power * noise - 0.01)
    return pd.DataFrame(np.array(columns).T).add_prefix("x")


def tcga(folder):
    blocks = [folder / f"omics/tcga_{block}.csv" for block in ("mrna", "mirna", "protein")]
    frame = pd.concat(
        [pd.read_csv(file, index_col=0).add_prefix(f"{file.stem[5:]}_") for file in blocks], axis=1
    )
    return frame.reset_index(drop=True)


def wheat(folder):
    return pd.read_csv(folder / "omics/wheat_markers.csv").drop(columns="line")


def replicate(method, frame, shape, number):
    rng, layout = np.random.default_rng([SEED, number]), method.plan.layout
    causal = rng.choice(len(layout.units.of), SIGNALS, replace=False)
    mean = standard(sum(effect_of(frame[layout.columns.covariates[j]], shape, rng) for j in causal))
    response = Continuous(mean + NOISE * rng.standard_normal(len(frame)))
    selected = np.flatnonzero(method.apply(response, number, Workers()).columns["selected"])
    return tally(selected.tolist(), set(layout.units.of[causal].tolist()))


def rows(table, folder, replicates):
    """The rates of the plan that a run would carry out."""
    frame = table(folder)
    inputs = Inputs(frame.assign(y=np.random.default_rng(SEED).standard_normal(len(frame))))
    model = ckdsl.init(inputs.data, response="y")
    procedure, settings = driver.bind(model._spec, inputs), Settings.of(model._spec)
    procedure, planned, _ = driver.rehearse(procedure, driver.plan(procedure, settings), settings, inputs)
    method, cells = method_for(procedure, planned), []
    # A column of two values has only one shape.
    for shape in SHAPES if frame.nunique().max() > 2 else SHAPES[:1] * len(SHAPES):
        key = f"wide-{zlib.crc32(repr((table.__name__, model.text, shape)).encode())}"
        rates = np.array(resumed(key, replicates, partial(replicate, method, frame, shape)))
        cells.append(f"{with_error(rates[:, 0])} / {rates[:, 1].mean():.2f}")
    yield [f"`{table.__name__}`", *cells]


HEADER = ["Table", "Straight", "Curved"]
SECTIONS = {table.__name__: (HEADER, partial(rows, table)) for table in (skewed, products, tcga, wheat)}


if __name__ == "__main__":
    print_sections(__doc__, SECTIONS, replicates=40)
