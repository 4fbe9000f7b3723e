"""Real genotypes with planted loci, from `init`'s unedited model, beside a mixed-model scan with clumping.

    python benchmarks/genotypes.py DATA [mice] [arabidopsis] [humans] [region] [dosages]
        [--replicates 100]

DATA is the folder of public data that docs/development.md describes. It prints the tables of
docs/real-data.md, and resumes from benchmarks/.work if interrupted.
"""

import zlib
from functools import cached_property, partial

import numpy as np
import pandas as pd
from bed_reader import open_bed
from genotype_files import blurred, standard, subset
from mixed_scan import MixedScan
from planted import SEED, print_sections, resumed, tally, with_error
from speed import WORK

import ckdsl
from ckdsl.analysis import driver
from ckdsl.analysis.settings import Settings
from ckdsl.authoring.starter import starter
from ckdsl.compute.workers import Workers
from ckdsl.procedures.methods.choice import method_for
from ckdsl.responses import Continuous

# The share of the variance that so many loci explain, and that of the family and of the cage each.
EXPLAINED, OF_LABEL = {1: 0.1, 8: 0.24}, 0.2


class Panel:
    """Some of a data set's markers, as files at `path` and as `calls`. Each method makes a kind of trait."""

    def __init__(self, source, wanted, name, missing=0):
        self.name, (self.path, self.calls) = name, subset(source, wanted, name, missing)
        self.share = self.calls.mean().to_numpy() / 2
        self.rarer = np.minimum(self.share, 1 - self.share)

    def cells(self, markers):
        return standard(self.calls.to_numpy()[:, markers])

    @cached_property
    def axes(self):
        return np.linalg.svd(self.cells(self.rarer > 0.1), full_matrices=False)[0][:, :2]

    def additive(self, loci, labels, rng):
        causal = rng.choice(np.flatnonzero(self.rarer > 0.15), loci, replace=False)
        y = EXPLAINED[loci] ** 0.5 * standard(self.cells(causal) @ rng.choice([-1, 1], loci))
        for codes in labels:
            y = y + OF_LABEL**0.5 * standard(rng.standard_normal(codes.max() + 1)[codes])
        noise = (1 - EXPLAINED[loci] - OF_LABEL * len(labels)) ** 0.5 * rng.standard_normal(len(y))
        return Continuous(y + noise), causal

    def huge(self, rng):
        causal = rng.choice(np.flatnonzero(self.rarer > 0.15), 1)
        return Continuous(self.cells(causal)[:, 0] + rng.standard_normal(len(self.calls))), causal

    def human(self, signals, ancestry, rng):
        causal = rng.choice(np.flatnonzero(self.rarer > 0.1), signals, replace=False)
        y, noise = self.cells(causal) @ rng.choice([-1, 1], signals), rng.standard_normal(len(self.calls))
        if not ancestry:
            return Continuous(0.365 * y + noise), causal
        confounder = standard(self.axes @ rng.choice([-1, 1], 2))
        return Continuous(0.45**0.5 * standard(y) + 0.3**0.5 * confounder + 0.5 * noise), causal


class Contest:
    """`init`'s model of some `files` of a `panel`, and the scan of the same cells."""

    def __init__(self, panel, files=None):
        self.panel, self.files = panel, files or [panel.path]
        text = starter(self.files, None, WORK)[0]
        self.text = "\n".join(line for line in text.splitlines() if line and not line.startswith("#"))
        self.model = ckdsl.parse(self.text)
        self.procedure = self.model._bind(self.files, None, np.zeros(len(panel.calls)))

    @cached_property
    def scan(self):
        with open_bed(self.panel.path) as bed:
            codes = self.procedure.study.cells[0].values
            return MixedScan(standard(np.where(codes < 0, np.nan, codes)), bed.chromosome)

    def rows(self, title, trait, replicates, widths=1):
        """A row for each of the first so many `widths`."""
        settings = Settings.of(self.model._spec)
        settings = settings.fixed(driver.plan(self.procedure, settings).options)
        for width in self.model._spec.widths[:widths] or [None]:
            procedure = self.procedure.at_width(width) if width else self.procedure
            method = method_for(procedure, driver.plan(procedure, settings))
            key = f"genotypes-{zlib.crc32(repr((title, self.text, width)).encode())}"
            rates = np.array(resumed(key, replicates, partial(self.replicate, method, trait)))
            yield [
                title,
                f"{width / 1000:,g} kb" if width else "markers",
                *(f"{with_error(one[:, 0])} / {one[:, 1].mean():.2f}" for one in rates.swapaxes(0, 1)),
            ]

    def replicate(self, method, trait, number):
        response, causal = trait(np.random.default_rng([SEED, number]))
        unit_of = method.plan.layout.units.of
        selected = np.flatnonzero(method.apply(response, number, Workers()).columns["selected"])
        scanned = unit_of[self.scan.leads(response.values)]
        return [tally(units.tolist(), set(unit_of[causal].tolist())) for units in (selected, scanned)]


def mice_rows(folder, replicates):
    def every_second_of_ten(bed):
        return np.isin(bed.chromosome, list(map(str, range(1, 11)))) & (np.arange(bed.sid_count) % 2 == 0)

    panel = Panel(folder / "mice/mice.bed", every_second_of_ten, "mice")
    family, cage = (pd.read_csv(folder / "mice" / file, sep="\t") for file in ("family.txt", "mice.pheno"))
    codes = [pd.factorize(column)[0] for column in (family.family, cage.cage)]
    contest, trait = Contest(panel), partial(panel.additive, 8, codes)
    yield from contest.rows("`mice`, 8 loci, family and cage", trait, replicates)
    yield from contest.rows("`mice`, 1 locus", partial(panel.additive, 1, []), replicates)
    # With every SNP, `init` writes a third width.
    dense = Panel(folder / "mice/mice.bed", lambda bed: np.isin(bed.chromosome, list("12345")), "mice-dense")
    trait = partial(dense.additive, 8, codes)
    yield from Contest(dense).rows("`mice`, every SNP, 8 loci, family and cage", trait, replicates, widths=3)


def arabidopsis_rows(folder, replicates):
    panel = Panel(folder / "arabidopsis/magic.bed", lambda bed: np.ones(bed.sid_count, bool), "arabidopsis")
    yield from Contest(panel).rows("`arabidopsis`, 8 loci", partial(panel.additive, 8, []), replicates)


def chr22(folder):
    return Panel(folder / "chr22/eur.bed", lambda bed: np.arange(bed.sid_count) < 6_000, "chr22")


def hapmap3(folder):
    return Panel(folder / "hapmap3/hapmap3.bed", lambda bed: np.isin(bed.chromosome, list("1234")), "hapmap3")


def human_rows(folder, replicates):
    contest = Contest(panel := chr22(folder))
    for signals in (4, 30):
        trait = partial(panel.human, signals, False)
        yield from contest.rows(f"`chr22`, {signals} signals", trait, replicates, widths=3)
    contest = Contest(panel := hapmap3(folder))
    yield from contest.rows("`hapmap3`, 30 signals and ancestry", partial(panel.human, 30, True), replicates)


def region_rows(folder, replicates):
    (file,) = (folder / "lct").glob("*.bed")
    panel = Panel(file, lambda bed: np.ones(bed.sid_count, bool), "lct")
    yield from Contest(panel).rows("`lct`, one huge effect", panel.huge, replicates)


def dosage_rows(folder, replicates):
    panel = chr22(folder)
    file, square = blurred(panel.path, panel.calls)
    title = f"`chr22`, 30 signals, dosages at r² {square:.2f}"
    yield from Contest(panel, [file]).rows(title, partial(panel.human, 30, False), replicates)


HEADER = ["Data and trait", "Width", "ckdsl", "Mixed-model scan"]
SECTIONS = {
    "mice": (HEADER, mice_rows),
    "arabidopsis": (HEADER, arabidopsis_rows),
    "humans": (HEADER, human_rows),
    "region": (HEADER, region_rows),
    "dosages": (HEADER, dosage_rows),
}


if __name__ == "__main__":
    print_sections(__doc__, SECTIONS, replicates=100)
