"""Time, peak memory and discoveries of whole commands on simulated genomes.

    python benchmarks/genomes.py [genome] [relatives] [people] [--beside REVISION]

It prints the tables of docs/scale.md. `genome` needs plink2 on the path, and `relatives` 15 GB of disk. Every
time comes from a fresh process, so run it on an otherwise idle machine.
"""

import argparse
import compileall
import os
import re
import statistics
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from speed import CKDSL, HERE, WORK, measured, table

SIGNALS, CHROMOSOMES, AMPLITUDE = 60, 20, 8
LASSO = """id IID
response y
covariates rest ~ markov(by = chr)
group window(pos, 20000)
select statistic = lasso, copies = 1"""
# The first bit of each person's two in a word of a PLINK file, and both bits of every other person.
LOW, ALTERNATE = np.uint64(0x5555_5555_5555_5555), np.uint64(0x3333_3333_3333_3333)


def random_bits(rng, chances, words):
    """(markers, words) of bits, each set with its chance in 256. `chances` has one for each population."""
    bits = np.zeros((len(chances), words), np.uint64)
    for digit in range(8):
        first, second = (chances.T[:, :, None] >> digit & 1).astype(np.uint64)
        fair = rng.bit_generator.random_raw(bits.shape)
        bits = bits & fair | (first * ALTERNATE | second * ~ALTERNATE) & (bits | fair)
    return bits


def write_genome(folder, rows, size, apart, related):
    """A PLINK file of 20 chains, and a trait. It returns the places of the signals.

    A marker copies the last with probability 0.8. Alternate rows are of two populations, whose frequencies
    are up to `apart` from their mean. If they are `related`, a fifth of the rows are also in pairs that share
    half of their genome and some of their trait.
    """
    rng, per_chain, words = np.random.default_rng(1), size // CHROMOSOMES, -(-rows // 32)
    causal = np.sort(rng.choice(size // 20, SIGNALS, replace=False) * 20 + rng.integers(20, size=SIGNALS))
    y = rng.standard_normal(rows) + 5 * apart * (np.arange(rows) % 2)
    # A byte has four people. In the first `families` bytes, the last two are the sibs of the first two.
    families = rows // 20 if related else 0
    fours = y[: 4 * families].reshape(-1, 4)
    fours[:, 2:] = 0.4 * fours[:, :2] + 0.84**0.5 * fours[:, 2:]
    with (folder / "genome.bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        bed.truncate(3 + size * rows // 4)
        alleles = np.zeros((CHROMOSOMES, words), np.uint64)
        # The chains go forward together, a marker at a time.
        for step in range(per_chain):
            shift = rng.uniform(-apart, apart, (CHROMOSOMES, 1)) * [-1, 1]
            chances = (256 * (rng.uniform(0.1, 0.5, (CHROMOSOMES, 1)) + shift)).astype(int)
            copied = random_bits(rng, np.full((CHROMOSOMES // 2, 2), 205 if step else 0), words)
            copied = 3 * (np.vstack([copied, copied >> 1]) & LOW)
            alleles = alleles & copied | random_bits(rng, chances, words) & ~copied
            if step % (per_chain // 10) == 0:
                alike = rng.choice(np.uint8([0x00, 0x30, 0xC0, 0xF0]), (CHROMOSOMES, families))
            one, other = ~alleles & LOW, ~alleles >> 1 & LOW
            calls = (one & other | (one | other) << 1).view(np.uint8)[:, : rows // 4]
            calls[:, :families] = calls[:, :families] & ~alike | calls[:, :families] << 4 & alike
            for marker, column in zip(range(step, size, per_chain), calls, strict=True):
                bed.seek(3 + marker * len(column))
                bed.write(column)
                if marker in causal:
                    x = np.array([2, 0, 1, 0])[column[:, None] >> [0, 2, 4, 6] & 3].ravel()
                    y += (x - x.mean()) / x.std() * rng.choice([-AMPLITUDE, AMPLITUDE]) / np.sqrt(rows)
    places = [(str(1 + j // per_chain), j % per_chain * 1000) for j in range(size)]
    (folder / "genome.bim").write_text(
        "".join(f"{c}\trs{j}\t0\t{at}\tA1\tA2\n" for j, (c, at) in enumerate(places))
    )
    (folder / "genome.fam").write_text("".join(f"0 s{i} 0 0 0 0\n" for i in range(rows)))
    (folder / "trait.txt").write_text("IID y\n" + "".join(f"s{i} {value}\n" for i, value in enumerate(y)))
    return [places[j] for j in causal]


@contextmanager
def cohort(rows, size, apart, related=False):
    """A folder with genome.bed and trait.txt, the inputs of a command, and the places of the signals."""
    with tempfile.TemporaryDirectory(dir=WORK) as name:
        folder = Path(name)
        signals = write_genome(folder, rows, size, apart, related)
        yield folder, [folder / "model.ck", folder / "genome.bed", folder / "trait.txt", "--seed", 1], signals


def have_signals(windows, signals):
    chromosome = windows.chr.astype(str)
    return sum((chromosome == c) & (windows.start <= at) & (at <= windows.end) for c, at in signals) > 0


def selection(folder, inputs, signals, **environment):
    """A run's seconds, memory, and true and false selections at each width."""
    command = [*CKDSL, "run", *inputs, "--out", folder / "out", "--force"]
    _, seconds, memory = measured(command, **environment)
    found, false = [], []
    for windows in sorted(map(pd.read_csv, (folder / "out").glob("selection*.csv")), key=len):
        true = have_signals(windows, signals)
        found.append(f"{(windows.selected & true).sum()} of {true.sum()}")
        false.append(str((windows.selected & ~true).sum()))
    return seconds, memory, "; ".join(found), "; ".join(false)


def beside_the_first(title, runs):
    """A table of the `runs`, by their names. Ratios are of times, to the first."""
    first = next(iter(runs.values()))[0]
    rows = (
        [name, f"{seconds / first:.2f}", f"{seconds:,.1f} s", f"{memory:.2f} GB", *(counts or ("", ""))]
        for name, (seconds, memory, *counts) in runs.items()
    )
    table([title, "Ratio", "Time", "Peak memory", "Signals found", "False"], rows)


def genome(arguments):
    """A first-order chain, windows of 20 markers and the lasso, beside a plain scan."""

    def turn(folder, inputs, signals):
        glm = ["plink2", "--bfile", folder / "genome", "--pheno", inputs[2], "--glm", "allow-no-covars"]
        return (
            measured([*glm, "--threads", os.cpu_count(), "--out", folder / "glm"])[1:],
            selection(folder, inputs, signals),
            measured([*CKDSL, "knockoffs", *inputs, "--out", folder / "k.bed", "--force"])[1:],
        )

    with cohort(10_000, 100_000, 0) as (folder, inputs, signals):
        inputs[0].write_text(LASSO)
        # The first turn compiles the kernels.
        turns = [turn(folder, inputs, signals) for _ in range(1 + arguments.replicates)][1:]
    medians = [statistics.median_low(runs) for runs in zip(*turns, strict=True)]
    titles = "`plink2 --glm`", "`ckdsl run`, with its report", "`ckdsl knockoffs`, to PLINK"
    beside_the_first("10,000 × 100,000", dict(zip(titles, medians, strict=True)))


def checkout(revision):
    """The environment in which `python -m ckdsl` is that of a git revision."""
    folder = WORK / f"ckdsl-{revision}"
    folder.mkdir(exist_ok=True)
    archive = subprocess.check_output(["git", "archive", revision, "ckdsl", "grammar"], cwd=HERE.parent)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    compileall.compile_dir(folder, quiet=1)
    return {"PYTHONPATH": str(folder), "PYTHONSAFEPATH": "1"}


def relatives(arguments):
    """`init`'s own model, where a fifth of the rows have a sib: three widths, families and `both`."""
    versions = {f" at {arguments.beside}": checkout(arguments.beside)} if arguments.beside else {}
    # The smaller size is run only to compile the kernels.
    for rows, size in (5_000, 28_000), (50_000, 200_000):
        runs, starts = {}, {}
        with cohort(rows, size, 0.05, related=True) as (folder, inputs, signals):
            for name, environment in (versions | {"": {}}).items():
                inputs[0].unlink(missing_ok=True)
                command = [*CKDSL, "init", *inputs[1:3], "--out", inputs[0]]
                starts[f"`init`{name}"] = measured(command, **environment)[1:]
                runs[f"`run`{name}"] = selection(folder, inputs, signals, **environment)
    beside_the_first("50,000 × 200,000, with relatives", runs | starts)


def people(_):
    """Ten times the rows in `explain`, which reads the genotypes and finds components and relatives."""
    model = "id IID\nresponse y\ncovariates rest ~ markov(order = estimated, by = chr, states = 3)\n"
    runs = []
    for rows, repeats in (20_000, 2), (200_000, 1):
        with cohort(rows, 20_000, 0.05, related=True) as (_, inputs, _):
            inputs[0].write_text(model + "given components(10)\nrows related\ngroup window(pos, 10000)")
            # The very first run compiles the kernels.
            text, seconds, memory = [measured([*CKDSL, "explain", *inputs[:3]]) for _ in range(repeats)][-1]
        found = re.search(r"([\d,]+) rows of [\d,]+ have relatives", " ".join(text.split()))[1]
        runs.append((rows, seconds, memory, f"{found} of {rows // 5:,}"))
    table(
        ["People, with 20,000 markers", "Ratio", "Time", "Peak memory", "Relatives found"],
        (
            [f"{rows:,}", f"{seconds / runs[0][1]:.1f}", f"{seconds:.1f} s", f"{memory:.2f} GB", found]
            for rows, seconds, memory, found in runs
        ),
    )


SECTIONS = {one.__name__: one for one in (genome, relatives, people)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS))
    parser.add_argument("--replicates", type=int, default=3, help="repeats of each command in `genome`")
    parser.add_argument("--beside", metavar="REVISION", help="a git revision that `relatives` runs as well")
    arguments = parser.parse_args()
    WORK.mkdir(exist_ok=True)
    # As pip does when it installs a wheel.
    compileall.compile_dir(HERE.parent / "ckdsl", quiet=1)
    for name in arguments.sections:
        SECTIONS[name](arguments)


if __name__ == "__main__":
    main()
