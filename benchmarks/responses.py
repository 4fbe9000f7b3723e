"""Several responses: the rate and the power beside one response alone, and the time beside a run for each.

    python benchmarks/responses.py DATA [power] [speed] [real]

DATA is the folder of public data that docs/development.md describes. It prints the tables of
docs/responses.md, and resumes from benchmarks/.work if interrupted.
"""

import resource
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
from planted import SEED, print_sections, resumed, standard, tally, with_error
from scipy import signal
from speed import WORK

import ckdsl

# Each signal has this z-score in a continuous response with all its rows, and the responses share some noise.
SIGNALS, SIZE, SHARED_NOISE = 10, 2.4, 0.3
CHAIN = "gaussian(precision = banded(1))"
# Each study's model, rows and columns, and whether the responses are untidy.
STUDIES = {
    "`any`, tests": ("any(effects = linear)", 200, 30, False),
    "The same, untidy": ("any(effects = linear)", 300, 30, True),
    "`any`, knockoffs": ("any(effects = linear)\nselect method = knockoffs, copies = 2", 200, 30, False),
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


def power_rows(folder, replicates):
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


def command_seconds(*arguments):
    """The processor's time for a command, which does not depend on what else the machine is doing."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-m", "ckdsl", *map(str, arguments)], check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def python_seconds(model, path):
    before = time.process_time()
    ckdsl.load(model).run(path, seed=1, jobs=1)
    return time.process_time() - before


def speed_rows(folder, replicates):
    """Twenty runs are taken as ten times two of them."""
    path, model = WORK / "responses.csv", WORK / "responses.ck"
    ways = {
        "`ckdsl run --out`": lambda: command_seconds(
            "run", model, path, "--seed", 1, "--jobs", 1, "--out", WORK / "responses", "--force"
        ),
        "Python": lambda: python_seconds(model, path),
    }
    for title, law, rows, columns in (("`any`", "any", 1_000, 50), ("A Gaussian chain", CHAIN, 400, 200)):
        frame, _ = study(np.random.default_rng(SEED), rows, columns, 20, 3.5, False)
        frame.round(4).to_csv(path, index=False)
        for way, seconds in ways.items():
            times = []
            # The first loads the compiled code.
            for response in ("y0", "y1", "y2", 'like("y*")'):
                model.write_text(f'covariates like("x*") ~ {law}\nresponse {response}\n')
                times.append(seconds())
            apart = 10 * (times[1] + times[2])
            yield [
                f"{title}, {rows:,} × {columns}",
                way,
                f"{times[3]:.1f} s",
                f"{apart:.1f} s",
                f"{times[3] / apart:.2f}",
            ]


def real_rows(folder, replicates):
    studies = {
        "`hiv`, six drugs": [folder / "hiv" / f"NRTI_{name}.csv" for name in ("mutations", "drugs")],
        "`wheat`, four yields": [folder / "omics" / f"wheat_{name}.csv" for name in ("markers", "yield")],
    }
    for title, paths in studies.items():
        result = ckdsl.init(paths, pd.read_csv(paths[1]).columns[1:]).run(paths, seed=1)
        result.save(WORK / paths[1].stem, overwrite=True)
        own = ", ".join(str(len(one.selected)) for one in result.responses.values())
        yield [title, f"{len(result.selected)} of {len(result.table):,}", own, result.guarantee["grade"]]


SECTIONS = {
    "power": (
        ["Target 0.1: FDR / power", "Size", "For any", "One continuous response", "Their union"],
        power_rows,
    ),
    "speed": (["Twenty responses", "From", "One run", "Twenty runs", "Ratio"], speed_rows),
    "real": (["From `init`", "For any", "For each", "Guarantee"], real_rows),
}

if __name__ == "__main__":
    print_sections(__doc__, SECTIONS, replicates=100)
