"""Time, peak memory, power and FDR of ckdsl beside its peers, on the same data in the same run.

    python benchmarks/speed.py [filter] [lasso] [chain] [startup] [scale]

It prints the tables of docs/speed.md. knockpy is installed from PyPI into an environment of its own under
benchmarks/.work. Every figure comes from a fresh process, so run it on an otherwise idle machine.
"""

import argparse
import compileall
import importlib.util
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

HERE = Path(__file__).parent
WORK = HERE / ".work"
CKDSL = [sys.executable, "-m", "ckdsl"]
BANDED = "gaussian(precision = banded(1))"


def measured(command, **environment):
    """A command's standard output, seconds, and peak resident memory in GB."""
    started = time.perf_counter()
    with (
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(
            list(map(str, command)),
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            env=os.environ | environment,
        ) as process,
    ):
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            raise SystemExit(f"{command} failed:\n{errors.read()}")
    return (
        output,
        time.perf_counter() - started,
        usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
    )


def contestant(name, *arguments, python=sys.executable):
    output, _, memory = measured([python, HERE / "contestants.py", name, *arguments])
    return json.loads(output.splitlines()[-1]) | {"memory": memory}


def table(header, rows):
    print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def knockpy_python():
    python = WORK / "knockpy" / "bin" / "python"
    if not python.exists():
        venv.create(WORK / "knockpy", with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-q", "knockpy"], check=True)
    return python


def estimate(values):
    return f"{statistics.mean(values):.2f} ({statistics.stdev(values) / len(values) ** 0.5:.2f})"


def whole_filter(replicates):
    def rows():
        peer = knockpy_python()
        for title, law, n, p, amplitude in [
            ("`banded(1)`, 350 × 2,000", BANDED, 350, 2000, 12),
            ("Dense, 3,000 × 1,000", "gaussian", 3000, 1000, 3.5),
        ]:
            theirs = contestant("knockpy", n, p, amplitude, replicates, python=peer)
            for found in (theirs, contestant("filter", n, p, amplitude, replicates, law)):
                seconds = statistics.median(found["seconds"])
                ratio = f"{statistics.median(theirs['seconds']) / seconds:.1f}"
                yield [
                    title,
                    found["name"],
                    f"{seconds:.2f} s",
                    ratio,
                    f"{found['memory']:.2f} GB",
                    estimate(found["power"]),
                    estimate(found["fdp"]),
                ]

    table(["Whole filter", "Program", "Time", "Speed-up", "Peak memory", "Power", "FDR"], rows())


def lasso(replicates):
    def rows():
        theirs = contestant("lassocv", 350, 2000, 12, replicates)
        for found in (theirs, contestant("lasso", 350, 2000, 12, replicates)):
            seconds = statistics.median(found["seconds"])
            ratio = f"{statistics.median(theirs['seconds']) / seconds:.1f}"
            yield [
                found["name"],
                f"{seconds:.2f} s",
                ratio,
                f"{found['memory']:.2f} GB",
                estimate(found["power"]),
                estimate(found["fdp"]),
            ]

    table(["10-fold lasso, 350 × 4,000", "Time", "Speed-up", "Peak memory", "Power", "FDR"], rows())


def chain(replicates):
    plans = {
        "default": "algorithm = auto",
        **{name: f"algorithm = {name}" for name in ("blocking", "expanding", "refined", "scip")},
    }
    rows = (
        [name, f"{statistics.median(contestant('chain', 350, 1000, 0, replicates, plan)['seconds']):.3f} s"]
        for name, plan in plans.items()
    )
    table(["Knockoffs alone, binary chain, 350 × 1,000", "Time"], rows)


def startup(replicates):
    def median(command):
        measured(command)
        return f"{statistics.median(measured(command)[1] for _ in range(replicates)):.2f} s"

    def rows():
        yield ["`ckdsl --help`", median([*CKDSL, "--help"])]
        for p in (2_000, 100_000):
            for law in (BANDED, "markov(states = 3)"):
                (WORK / "model.ck").write_text(f"covariates x[1..{p}] ~ {law}")
                yield [
                    f"`explain`, `{law}`, p = {p:,}",
                    median([*CKDSL, "explain", WORK / "model.ck", "--rows", 350]),
                ]
        for name in ("gaussian_chain", "markov"):
            example = HERE.parent / "examples" / name
            command = [*CKDSL, "run", example.with_suffix(".ck"), example.with_suffix(".csv")]
            with tempfile.TemporaryDirectory() as empty:
                yield [
                    f"`run` on the example `{name}`, first time, compiling",
                    f"{measured(command, NUMBA_CACHE_DIR=empty)[1]:.1f} s",
                ]
            yield ["The same, afterwards", median(command)]

    table(["Command", "Time"], rows())


def scale(_):
    def rows():
        # The smallest size is run only to compile the kernels.
        for n, p in ((500, 2_000), (10_000, 10_000), (1_000, 100_000), (10_000, 100_000)):
            with tempfile.TemporaryDirectory(dir=WORK) as name:
                folder = Path(name)
                truth = set(contestant("genome", n, p, 8, 0, folder)["signals"])
                inputs = [folder / "model.ck", folder / "genome.bed", folder / "trait.csv", "--seed", 1]
                cells = [f"{n:,} × {p:,}"]
                for command in (
                    ["knockoffs", *inputs, "--out", folder / "k.bed"],
                    ["knockoffs", *inputs, "--out", folder / "k.parquet"],
                    ["run", *inputs, "--out", folder / "out"],
                ):
                    _, seconds, memory = measured([*CKDSL, *command])
                    cells.append(f"{seconds:.1f} s, {memory:.2f} GB")
                selected = set(json.loads((folder / "out" / "run.json").read_text())["selected"])
            if n > 500:
                yield [*cells, f"{len(selected & truth)} of {len(truth)}", str(len(selected - truth))]

    table(
        [
            "Rows × markers",
            "Knockoffs to PLINK",
            "Knockoffs to Parquet",
            "Whole selection, with report",
            "Signals found",
            "False",
        ],
        rows(),
    )


SECTIONS = {"filter": whole_filter, "lasso": lasso, "chain": chain, "startup": startup, "scale": scale}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS))
    parser.add_argument("--replicates", type=int, default=5, help="data sets or repeats for each figure")
    arguments = parser.parse_args()
    WORK.mkdir(exist_ok=True)
    # As pip does when it installs a wheel.
    compileall.compile_dir(Path(importlib.util.find_spec("ckdsl").origin).parent, quiet=1)
    for name in arguments.sections:
        SECTIONS[name](arguments.replicates)


if __name__ == "__main__":
    main()
