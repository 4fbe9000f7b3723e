"""FDR and power of knockoffs on real covariates with planted signals, beside knockpy.

    python benchmarks/real.py DATA [--replicates 40]

DATA is the folder of public data that docs/development.md describes. It prints the table of
docs/real-data.md, and resumes from benchmarks/.work if interrupted. knockpy gets the same responses.
"""

import argparse
import json
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from speed import HERE, WORK, knockpy_python, table

import ckdsl
from ckdsl.analysis.settings import Settings
from ckdsl.runtime import streams
from ckdsl.simulate import calibration

SEED, TABLE_FDR = 2020, 0.2
WIDE = "gaussian(precision = tree)\ngiven components(2)\ngroup correlated(0.7)"
# For each table and method: the response, the rest of the model, and the scenarios.
TABLES = {
    ("cells", "knockoffs"): (
        "class",
        "any\ngroup correlated(0.9)\nselect method = knockoffs, copies = 3",
        ["linear", "curved", "interactions"],
    ),
    ("tissue", "default"): ("y", WIDE, ["linear"]),
    ("tissue", "knockoffs"): ("y", f"{WIDE}\nselect method = knockoffs", ["linear"]),
}


def rates(frame):
    return f"{frame.fdp.mean():.3f} ({frame.fdp.sem():.3f}) / {frame.power.mean():.2f}"


def table_rows(folder, replicates, jobs):
    for (name, method), (response, law, scenarios) in TABLES.items():
        path = folder / "tables" / f"{name}.csv"
        model = ckdsl.parse(f"id rownames\nresponse {response} ~ continuous\ncovariates rest ~ {law}")
        ours = model.calibrate(
            path,
            replicates=replicates,
            scenarios=scenarios,
            fdr=TABLE_FDR,
            seed=SEED,
            checkpoint=WORK / f"real-{name}-{method}.jsonl",
            jobs=jobs,
        ).replicates
        for scenario, own in ours.groupby("scenario", sort=False):
            theirs = knockpy_rates(name, model, path, scenario, replicates)
            yield [f"`{name}`, {scenario}", method.capitalize(), rates(own), rates(theirs)]


def knockpy_rates(name, model, path, scenario, replicates):
    """On the same responses, with indicators for labels. It tests columns, and is judged on ckdsl's units."""
    procedure = model._bind(path, None)
    study = procedure.study
    trial, names = (
        calibration.trial(procedure, Settings.of(model._spec), None, 0.8),
        study.layout.columns.covariates,
    )
    seeds = (streams.key(SEED, streams.Use.SIMULATION, number) for number in range(replicates))
    planted = [trial.planted(scenario, seed) for seed in seeds]
    stored = WORK / f"knockpy-{name}-{scenario}-{replicates}.json"
    if not stored.exists():
        cells = pd.read_csv(path, keep_default_na=False)[names]
        blocks = [pd.get_dummies(cells[[one]], drop_first=True, dtype=float) for one in names]
        owners = np.repeat(np.arange(len(names)), [block.shape[1] for block in blocks])
        inputs = WORK / "planted.npz"
        np.savez(inputs, x=np.hstack(blocks), owners=owners, y=[y.values for y, _ in planted], fdr=TABLE_FDR)
        command = [knockpy_python(), HERE / "knockpy_planted.py", inputs]
        stored.write_text(
            subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()[-1]
        )
    found = [set(study.layout.units.of[chosen]) for chosen in json.loads(stored.read_text())]
    return judged((chosen, set(truth)) for chosen, (_, truth) in zip(found, planted, strict=True))


def judged(pairs):
    return pd.DataFrame(
        {"fdp": len(chosen - truth) / max(1, len(chosen)), "power": len(chosen & truth) / len(truth)}
        for chosen, truth in pairs
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--replicates", type=int, default=40)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ckdsl.StudyWarning)
    WORK.mkdir(exist_ok=True)
    header = ["Target 0.2", "Our method", "ckdsl", "knockpy"]
    table(header, table_rows(arguments.data, arguments.replicates, arguments.jobs))


if __name__ == "__main__":
    main()
