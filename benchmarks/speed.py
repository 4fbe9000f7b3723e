"""Time, peak memory, power and FDR of ckdsl beside its peers, on the same data in the same run.

    python benchmarks/speed.py [filter] [tall] [wide] [likelihood] [startup]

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
from contextlib import contextmanager
from pathlib import Path

from corner_studies import Study

HERE = Path(__file__).parent
WORK = HERE / ".work"
CKDSL = [sys.executable, "-m", "ckdsl"]
BANDED = "gaussian(precision = banded(1))"
TURNS = 2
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
        default = contestant("filter", *sizes, replicates, f"{law};")
        out_of_the_box = contestant("knockpy", *sizes, 2, python=peer)
        table([title, *HEADER[1:]], compared(told, ours, default, out_of_the_box))


def tall(replicates):
    sizes, peer = (200_000, 50, 5, replicates), knockpy_python()
    models = "gaussian;lasso", "gaussian;", "any;"

    def turn():
        return contestant("knockpy", *sizes, python=peer), *(
            contestant("filter", *sizes, one) for one in models
        )

    # A contestant is done within seconds, so one turn would mostly measure the machine's speed just then.
    pooled = [
        own[0] | {"seconds": [seconds for one in own for seconds in one["seconds"]]}
        for own in zip(*(turn() for _ in range(TURNS)), strict=True)
    ]
    table(["Dense, 200,000 × 50", *HEADER[1:]], compared(*pooled))


@contextmanager
def written(study):
    """The commands `init` and `run`, on a file that has the table of a study."""
    with tempfile.TemporaryDirectory(dir=WORK) as name:
        data, model = Path(name, "data.csv"), Path(name, "model.ck")
        study.table(seed=1).to_csv(data, index=False)
        yield (
            [*CKDSL, "init", data, "--response", "y", "--out", model, "--force"],
            [*CKDSL, "run", model, data, "--seed", 1, "--out", Path(name, "out"), "--force"],
        )


def wide(_):
    with written(Study("tree", "continuous", rows=200, columns=20_000)) as commands:
        # The first turn compiles the kernels.
        costs = [measured(command)[1:] for command in 2 * commands][2:]
    rows = (
        [f"`{name}`", f"{seconds:.1f} s", f"{memory:.2f} GB"]
        for name, (seconds, memory) in zip(("init", "run"), costs, strict=True)
    )
    table(["200 × 20,000", "Time", "Peak memory"], rows)


def likelihood(_):
    """Splines in a logistic regression, beside the refits that would otherwise test them."""
    rows = []
    for task in ("binary", "refitting"):
        output, _, memory = measured([sys.executable, HERE / "design_speed.py", task])
        rows.append([*output.strip().split("\t"), f"{memory:.2f} GB"])
    table(["Task", "Time", "Peak memory"], rows)


def first_and_second(title, command, replicates):
    """A command's times with an empty cache and then with a full one, and the kernels that it compiled."""

    def pair():
        with tempfile.TemporaryDirectory() as empty:
            times = [measured(command, CKDSL_CACHE_DIR=empty)[1] for _ in range(2)]
            return *times, len(list(Path(empty).rglob("*.nbc")))

    first, second, kernels = map(statistics.median, zip(*(pair() for _ in range(replicates)), strict=True))
    return [title, f"{first:.1f} s", f"{second:.1f} s", f"{kernels:.0f}"]


def startup(replicates):
    examples = HERE.parent / "examples"

    def rows(folder):
        yield first_and_second("`ckdsl --help`", [*CKDSL, "--help"], replicates)
        with written(Study("any", "continuous", rows=20_000)) as commands:
            for name, command in zip(("init", "run"), commands, strict=True):
                yield first_and_second(f"`{name}` on a table of 20,000 × 15", command, replicates)
        for name in ("gaussian_chain", "markov"):
            inputs = examples / f"{name}.ck", examples / f"{name}.csv"
            command = [*CKDSL, "run", *inputs, "--out", folder / "out", "--force"]
            yield first_and_second(f"`run` on the example `{name}`", command, replicates)

    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        table(["Command", "First time", "Second time", "Kernels compiled"], rows(Path(folder)))


SECTIONS = {"filter": whole_filter} | {one.__name__: one for one in (tall, wide, likelihood, startup)}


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
