"""Several responses: the rate and the power of their joint selection, beside one response alone.

    python benchmarks/responses.py [--replicates 100]

It prints the table of docs/power.md, and resumes from benchmarks/.work if interrupted.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from planted import SEED, resumed, standard, tally, with_error
from scipy import signal
from speed import table

import ckdsl

# Each signal has this z-score in a continuous response with all its rows, and the responses share some noise.
SIGNALS, SIZE, SHARED_NOISE = 10, 2.4, 0.3
CHAIN = "gaussian(precision = banded(1))"
# Each study's model, rows and columns, and whether the responses are untidy.
STUDIES = {
    "`any`": ("any(effects = linear)", 200, 30, False),
    "A Gaussian chain, untidy": (CHAIN, 200, 50, True),
}


def study(rng, rows, columns, responses, size, untidy):
    """Neighbours have a correlation of 0.3. Untidy responses lack 15% of their rows, and two are binary."""
    values = signal.lfilter([1], [1, -0.3], rng.standard_normal((rows, columns)), axis=1)
    frame, chosen = pd.DataFrame(values).add_prefix("x"), rng.choice(columns, SIGNALS, replace=False)
    causes = np.column_stack([standard(values[:, j]) for j in chosen])
    noise = rng.standard_normal((rows, responses + 1)) * np.sqrt(
        [SHARED_NOISE, *[1 - SHARED_NOISE] * responses]
    )
    y = causes @ rng.choice([-1, 1], (SIGNALS, responses)) * size / rows**0.5 + noise[:, :1] + noise[:, 1:]
    if untidy:
        y[:, -2:] = y[:, -2:] > 0
        y[rng.random(y.shape) < 0.15] = np.nan
    return frame.join(pd.DataFrame(y).add_prefix("y")), set(frame.columns[chosen])


def power_rows(replicates):
    def replicate(law, rows, columns, untidy, number):
        frame, truth = study(np.random.default_rng([SEED, number]), rows, columns, 6, SIZE, untidy)
        result = ckdsl.parse(f'response like("y*")\ncovariates rest ~ {law}').run(frame, seed=number, jobs=1)
        own = [one.selected for one in result.responses.values()]
        alone = np.mean([tally(selected, truth) for selected in own[:4]], axis=0).tolist()
        return [tally(result.selected, truth), alone, tally(set().union(*own), truth)]

    for place, (title, setting) in enumerate(STUDIES.items()):
        runs = np.array(resumed(f"responses-{place}", replicates, partial(replicate, *setting)))
        cells = [f"{with_error(one[:, 0])} / {one[:, 1].mean():.2f}" for one in runs.transpose(1, 0, 2)]
        yield [title, f"{setting[1]} × {setting[2]}", *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replicates", type=int, default=100)
    warnings.simplefilter("ignore", ckdsl.StudyWarning)
    header = ["Model", "Size", "For any response", "For one", "The union of each one's"]
    table(header, power_rows(parser.parse_args().replicates))
