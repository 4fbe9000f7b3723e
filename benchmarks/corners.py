"""Time and memory of each call and command, for each kind of study, and how they grow. The worst come first.

    python benchmarks/corners.py [PATTERN] [--calls run,init] [--through python] [--seed N] [--scale K]

Each study of corner_studies.py is timed at a usual size, and with ten times the rows, the columns and the
levels. PATTERN is a regular expression that picks studies by name. A Python call is given a frame, and a
command reads a CSV file and writes its output. Both run in a warm process, one for each study, as the second
that a command takes to start would hide how its time grows: speed.py times that. It needs Linux, for the peak
memory of each step, and an otherwise idle machine.
"""

import argparse
import contextlib
import io
import json
import re
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd
from corner_studies import STUDIES
from speed import table

SIZES = {"usual": {}, "rows": {"rows": 10}, "levels": {"levels": 10}, "columns": {"columns": 10}}
CALLS = (
    "init",
    "explain",
    "check",
    "run",
    "pvalues",
    "knockoffs",
    "summarise",
    "calibrate",
    "simulate",
    "repeat",
)
# A quicker step is repeated, as one timing of it is mostly noise. One that has
# used so many seconds of the processor is stopped.
QUICK, PATIENCE = 0.1, 120


class TooSlow(BaseException):
    pass


def stop(*_):
    raise TooSlow


def steps(study, frame, folder, jobs):
    """For each call: the Python function, and the command's arguments."""
    import ckdsl

    model, files = ckdsl.parse(study.text), [folder / "model.ck", folder / "data.csv"]
    files[0].write_text(study.text)
    responses = [name for name in frame if name.startswith("y")]
    named = [word for name in responses for word in ("--response", name)]
    seeded, flags = {"seed": 1, "jobs": jobs}, ["--seed", 1, "--jobs", jobs]
    brief = {"replicates": 2, "scenarios": ["linear"]}

    def out(name):
        return ["--out", folder / name, "--force"]

    return {
        "init": (lambda: ckdsl.init(frame, responses), [files[1], *named]),
        "explain": (lambda: model.compile(frame).explain(), files),
        "check": (lambda: model.check(frame, **seeded), [*files, *flags]),
        "run": (lambda: model.run(frame, **seeded), [*files, *flags, *out("run")]),
        "pvalues": (lambda: model.pvalues(frame, **seeded), [*files, *flags]),
        "knockoffs": (
            lambda: model.compile(frame).knockoffs(frame, **seeded),
            [*files, *flags, *out("k.csv")],
        ),
        "summarise": (lambda: model.summarise(frame, jobs=jobs), [*files, "--jobs", jobs, *out("site.json")]),
        "calibrate": (
            lambda: model.calibrate(frame, **brief, **seeded),
            [*files, *flags, "--replicates", 2, "--scenario", "linear"],
        ),
        "simulate": (
            lambda: model.simulate(len(frame), fit=frame, seed=1),
            [files[0], "--fit", files[1], "--rows", len(frame), "--seed", 1, *out("drawn")],
        ),
        "repeat": (lambda: ckdsl.repeat(folder / "run", jobs=jobs), [folder / "run", "--jobs", jobs]),
    }


def command(*arguments):
    import ckdsl
    from ckdsl.cli import app

    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
        if app(list(map(str, arguments)), standalone_mode=False) == 2:
            raise ckdsl.Error(errors.getvalue())


def resident(field):
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9


def timed(step, clock):
    """Its seconds and the process's peak memory, or why it has none."""
    import ckdsl

    Path("/proc/self/clear_refs").write_text("5")
    seconds, stopped = [], False
    signal.setitimer(signal.ITIMER_PROF, PATIENCE)
    try:
        while not seconds or (seconds[0] < QUICK and len(seconds) < 2):
            started = clock()
            step()
            seconds.append(clock() - started)
    except ckdsl.Error as error:
        return {"refused": " ".join(str(error).split())[:160]}
    except TooSlow:
        stopped = True
        seconds.append(clock() - started)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return {"seconds": min(seconds), "memory": resident("VmHWM"), "stopped": stopped}


def measure(study, options):
    """Print a line of JSON for each step. A call that the study refuses at its usual size does not apply."""
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, stop)
    clock = time.process_time if options.cpu else time.perf_counter
    wanted = [(call, through) for call in options.calls for through in options.through]
    sizes = [size for size in options.sizes if size != "levels" or study.has_levels]
    with tempfile.TemporaryDirectory() as name:
        # The first turn loads the libraries and the kernels.
        for size in [None, "usual", *sizes]:
            times = {"rows": 1} | SIZES[size or "usual"]
            frame = study.table(
                options.seed, **times | {"rows": times["rows"] * (options.scale if size else 1)}
            )
            if "command" in options.through:
                frame.to_csv(Path(name, "data.csv"), index=False)
            found = steps(study, frame, Path(name), 1 if options.cpu else options.jobs)
            for call, through in list(wanted):
                function, arguments = found[call]
                step = function if through == "python" else lambda c=call, a=arguments: command(c, *a)
                cost = timed(step, clock)
                if size is None and "refused" in cost:
                    wanted.remove((call, through))
                elif size:
                    print(
                        json.dumps(
                            {"study": study.name, "call": call, "through": through, "size": size} | cost
                        )
                    )


def report(found, most):
    keys = ["study", "call", "through"]
    usual = found[found["size"] == "usual"]
    grown = found[found["size"] != "usual"].merge(usual, on=keys, suffixes=("", "_usual"))
    grown["ratio"] = grown.seconds / grown.seconds_usual
    print(f"{len(usual)} calls and commands in {found.study.nunique()} studies.")
    header = ["Study", "Call", "Through", "Usual", "Then", "Ratio", "Peak memory"]
    for size, own in grown.dropna(subset="ratio").groupby("size", sort=False):
        print(f"\nTen times the {size}: the median ratio is {own.ratio.median():.1f}.")
        worst = own.nlargest(most, "ratio")
        slowest = own.drop(worst.index).nlargest(most // 2, "seconds")
        table(
            header,
            (
                [
                    *(row[key] for key in keys),
                    f"{row.seconds_usual:.2f} s",
                    f"{row.seconds:.2f} s" + ", and stopped" * row.stopped,
                    f"{row.ratio:.1f}",
                    f"{row.memory_usual:.2f} to {row.memory:.2f} GB",
                ]
                for _, row in pd.concat([worst, slowest]).iterrows()
            ),
        )
    if "refused" in found:
        refused = found.dropna(subset="refused").drop_duplicates(["study", "size"])
        table(["Study", "Ten times the", "Refused"], refused[["study", "size", "refused"]].to_numpy())


def main():
    def words(text):
        return text.split(",")

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--calls", type=words, default=CALLS)
    parser.add_argument("--through", type=words, default=("command", "python"))
    parser.add_argument(
        "--sizes", type=words, default=list(SIZES)[1:], help="what is made ten times as large"
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the usual rows")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--cpu", action="store_true", help="CPU seconds of one core, for a busy machine")
    parser.add_argument("--most", type=int, default=10, help="how many of the worst ratios to list")
    parser.add_argument("--out", type=Path, help="a CSV file for every figure")
    parser.add_argument("--one", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one is not None:
        return measure(STUDIES[options.one], options)
    lines = []
    for place, study in enumerate(STUDIES):
        if re.search(options.pattern, study.name):
            print(study.name, file=sys.stderr, flush=True)
            child = [sys.executable, *sys.argv, "--one", str(place)]
            lines += subprocess.run(child, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
            found = pd.DataFrame(map(json.loads, lines))
            if options.out:
                found.to_csv(options.out, index=False)
    return report(found, options.most)


if __name__ == "__main__":
    main()
