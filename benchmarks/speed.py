"""Time, peak memory, power and FDR of ckdsl beside its peers, on the same data in the same run.

    python benchmarks/speed.py [filter] [tall] [lasso] [chain] [startup]

It prints the tables of docs/speed.md. knockpy is installed from PyPI into an environment of its own under
benchmarks/.work. Every figure comes from a fresh process, so run it on
an otherwise idle machine.
"""

import argparse
import compileall
import importlib.util
import json
import os
import shutil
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
CLINIC = "id patient\nresponse pressure\ncovariates rest ~ any\nselect statistic = mlr, copies = 10"
COHORT = """id IID
response height
covariates rest ~ markov(order = estimated, by = chr, states = 3)
adjust [sex, age]
given components(1)
group window(pos, 50000)
select statistic = mlr, copies = 4"""
TURNS = 4
# As it is at the start: a local cluster puts its workers' settings into this process's.
ENVIRONMENT = dict(os.environ)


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
            env=ENVIRONMENT | environment,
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


HEADER = ["Program", "Time", "Speed-up", "Peak memory", "Power", "FDR"]


def compared(*contestants):
    """A row for each. Speed-ups are over the first."""
    for found in contestants:
        seconds = statistics.median(found["seconds"])
        ratio = statistics.median(contestants[0]["seconds"]) / seconds
        rates = map(estimate, (found["power"], found["fdp"]))
        yield [
            found["name"],
            f"{seconds:.2f} s",
            f"{ratio:.2f}" if ratio < 1 else f"{ratio:.1f}",
            f"{found['memory']:.2f} GB",
            *rates,
        ]


def whole_filter(replicates):
    peer = knockpy_python()
    for title, law, sizes in [
        ("`banded(1)`, 350 × 2,000", BANDED, (350, 2000, 12)),
        ("Dense, 3,000 × 1,000", "gaussian", (3000, 1000, 3.5)),
    ]:
        told = contestant("knockpy", *sizes, replicates, "told", python=peer)
        ours = contestant("filter", *sizes, replicates, f"{law};lasso")
        table([title, *HEADER[1:]], compared(told, ours, contestant("knockpy", *sizes, 2, python=peer)))


def tall(replicates):
    sizes, peer = (200_000, 50, 5, replicates), knockpy_python()
    models = "gaussian;lasso", "gaussian;mlr", "any(effects = linear);mlr", "any;mlr"

    def turn():
        theirs = contestant("knockpy", *sizes, python=peer)
        ours = [contestant("filter", *sizes, one) for one in models]
        tenth = contestant("filter", 20_000, *sizes[1:], "gaussian;lasso")
        return theirs, *ours, tenth | {"name": "ckdsl, lasso, a tenth of the rows"}

    # A contestant is done within seconds, so one turn would mostly measure the machine's speed just then.
    pooled = [
        own[0] | {"seconds": [seconds for one in own for seconds in one["seconds"]]}
        for own in zip(*(turn() for _ in range(TURNS)), strict=True)
    ]
    table(["Dense, 200,000 × 50", *HEADER[1:]], compared(*pooled))


def lasso(replicates):
    sizes = (350, 2000, 12, replicates)
    found = contestant("lassocv", *sizes, "told"), contestant("lasso", *sizes), contestant("lassocv", *sizes)
    table(["10-fold lasso, 350 × 4,000", *HEADER[1:]], compared(*found))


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


def first_and_second(title, command, replicates, **environment):
    def pair():
        with tempfile.TemporaryDirectory() as empty:
            caches = {"XDG_CACHE_HOME": empty, "NUMBA_CACHE_DIR": empty} | environment
            return [measured(command, **caches)[1] for _ in range(2)]

    first, second = map(statistics.median, zip(*(pair() for _ in range(replicates)), strict=True))
    return [title, f"{first:.1f} s", f"{second:.2f} s", f"{first / second:.1f}"]


def startup(replicates):
    examples = HERE.parent / "examples"

    def run(name, folder, *inputs):
        inputs = inputs or (examples / f"{name}.ck", examples / f"{name}.csv")
        return [*CKDSL, "run", *inputs, "--out", folder / "out", "--force"]

    def rows(folder):
        yield first_and_second("`ckdsl --help`", [*CKDSL, "--help"], replicates)
        for law in (BANDED, "markov(states = 3)"):
            (folder / "model.ck").write_text(f"covariates x[1..100000] ~ {law}")
            command = [*CKDSL, "explain", folder / "model.ck", "--rows", 350]
            yield first_and_second(f"`explain`, `{law}`, p = 100,000", command, replicates)
        for name in ("gaussian_chain", "markov"):
            yield first_and_second(f"`run` on the example `{name}`", run(name, folder), replicates)
        for name, how, text, endings in (
            ("clinic", "`any` and `mlr`", CLINIC, ["csv"]),
            ("cohort", "`mlr` at one width", COHORT, ["bed", "pheno"]),
        ):
            model, data = folder / f"{name}.ck", [examples / f"{name}.{ending}" for ending in endings]
            model.write_text(text)
            command = run(name, folder, model, *data)
            yield first_and_second(f"`run` on `{name}`, by {how}", command, replicates)
        # A file in the place of each cache folder stops even an administrator from writing there.
        for name in ("ckdsl", "grammar"):
            shutil.copytree(
                HERE.parent / name, folder / "fixed" / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        for module in (folder / "fixed").rglob("__init__.py"):
            module.with_name("__pycache__").touch()
        fixed = {
            "PYTHONPATH": str(folder / "fixed"),
            "PYTHONSAFEPATH": "1",
            "PYTHONDONTWRITEBYTECODE": "",
            "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
        }
        with tempfile.TemporaryDirectory() as used:
            measured(run("gaussian_chain", folder), XDG_CACHE_HOME=used, **fixed)
        title = "`run` on `gaussian_chain`, from a read-only installation"
        yield first_and_second(title, run("gaussian_chain", folder), replicates, NUMBA_CACHE_DIR="", **fixed)

    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        table(["Command", "First time", "Second time", "Ratio"], rows(Path(folder)))


SECTIONS = {"filter": whole_filter} | {one.__name__: one for one in (tall, lasso, chain, startup)}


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
