"""Real genotypes with planted loci, from `init`'s unedited model, beside a mixed-model scan with clumping.

    python benchmarks/genotypes.py DATA [mice] [arabidopsis] [humans] [region] [dosages] [known]
        [--replicates 100]

DATA is the folder of public data that docs/development.md describes. It prints the tables of
docs/real-data.md, and resumes from benchmarks/.work if interrupted.
"""

import re
import zlib
from functools import cached_property, partial

import numpy as np
import pandas as pd
from bed_reader import open_bed
from genotype_files import blurred, imputed, noisy, standard, subset
from mixed_scan import MixedScan
from planted import SEED, print_sections, resumed, tally, with_error
from speed import WORK

import ckdsl
from ckdsl.analysis import driver
from ckdsl.analysis.settings import Settings
from ckdsl.authoring.starter import starter
from ckdsl.compute.workers import Workers
from ckdsl.procedures.methods.choice import method_for
from ckdsl.responses import KINDS, Continuous

# The share of the variance that so many loci explain, and that of the family and of the cage each.
EXPLAINED, OF_LABEL = {1: 0.1, 2: 0.16, 8: 0.24}, 0.2
# Each real trait's data, and the chromosome and the place of its known locus.
KNOWN = {
    "HDL": ("mice/mice", "1", 171.7e6),
    "albino": ("mice/mice", "7", 87.5e6),
    "height": ("arabidopsis/magic", "2", 11.3e6),
    "bolting_days": ("arabidopsis/magic", "4", 0.3e6),
}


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

    def recessive(self, rng):
        causal = rng.choice(np.flatnonzero(self.rarer > 0.15))
        homozygote = self.calls.iloc[:, causal].to_numpy() == (2 if self.share[causal] < 0.5 else 0)
        return KINDS["binary"](1.0 * homozygote, levels=["no", "yes"]), [causal]

    def human(self, signals, ancestry, rng):
        causal = rng.choice(np.flatnonzero(self.rarer > 0.1), signals, replace=False)
        y, noise = self.cells(causal) @ rng.choice([-1, 1], signals), rng.standard_normal(len(self.calls))
        if not ancestry:
            return Continuous(0.365 * y + noise), causal
        confounder = standard(self.axes @ rng.choice([-1, 1], 2))
        return Continuous(0.45**0.5 * standard(y) + 0.3**0.5 * confounder + 0.5 * noise), causal


class Contest:
    """`init`'s model of some `files` of a `panel`, after any `edit`, and the scan of the same cells."""

    def __init__(self, panel, files=None, edit=None):
        self.panel, self.files = panel, files or [panel.path]
        text = starter(self.files, None, WORK)[0]
        self.text = "\n".join(line for line in text.splitlines() if line and not line.startswith("#"))
        self.text = edit(self.text) if edit else self.text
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


def four_copies(text):
    """The model with plain `mlr`, four copies, and components in place of the families."""
    text = text.replace("rows related", "" if "components" in text else "given components(20)")
    return re.sub("select .*", "select statistic = mlr(min_w = 0, dominance = false), copies = 4", text)


def lone_rows(panel, contest, replicates):
    for loci in EXPLAINED:
        title = f"`{panel.name}`, {loci} {'locus' if loci == 1 else 'loci'}"
        yield from contest.rows(title, partial(panel.additive, loci, []), replicates)
    plain = Contest(panel, edit=four_copies)
    yield from plain.rows(
        "The same, by four copies and no families", partial(panel.additive, 8, []), replicates
    )


def mice_rows(folder, replicates):
    def every_second_of_ten(bed):
        return np.isin(bed.chromosome, list(map(str, range(1, 11)))) & (np.arange(bed.sid_count) % 2 == 0)

    panel, labels = Panel(folder / "mice/mice.bed", every_second_of_ten, "mice"), WORK / "mice-labels.txt"
    family, cage = (pd.read_csv(folder / "mice" / file, sep="\t") for file in ("family.txt", "mice.pheno"))
    family.assign(cage=cage.cage).to_csv(labels, sep="\t", index=False)
    codes = [pd.factorize(column)[0] for column in (family.family, cage.cage)]
    contest, trait = Contest(panel), partial(panel.additive, 8, codes)
    yield from contest.rows("`mice`, 8 loci, family and cage", trait, replicates, widths=3)
    yield from Contest(panel, [panel.path, labels]).rows("The same, with those labels", trait, replicates)
    yield from contest.rows("`mice`, a recessive trait", panel.recessive, replicates)
    yield from lone_rows(panel, contest, replicates)
    # With every SNP, `init` writes a third width.
    dense = Panel(folder / "mice/mice.bed", lambda bed: np.isin(bed.chromosome, list("12345")), "mice-dense")
    trait = partial(dense.additive, 8, codes)
    yield from Contest(dense).rows("`mice`, every SNP, 8 loci, family and cage", trait, replicates, widths=3)


def arabidopsis_rows(folder, replicates):
    panel = Panel(folder / "arabidopsis/magic.bed", lambda bed: np.ones(bed.sid_count, bool), "arabidopsis")
    yield from lone_rows(panel, Contest(panel), replicates)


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
    yield from Contest(panel).rows("`lct`, one huge effect", panel.huge, replicates, widths=3)
    plain = Contest(panel, edit=partial(re.sub, "states = 3", "states = 3, twins = false"))
    yield from plain.rows("The same, without `twins`", panel.huge, replicates, widths=3)


def dosage_rows(folder, replicates):
    # The markers of hapmap3 were thinned, so none can be imputed from the others.
    for panel, blur, ancestry in ((chr22(folder), imputed, False), (hapmap3(folder), noisy, True)):
        file, square = blurred(panel.path, panel.calls, blur)
        title = f"`{panel.name}`, 30 signals, dosages at r² {square:.2f}"
        yield from Contest(panel, [file]).rows(
            title, partial(panel.human, 30, ancestry), replicates, widths=3
        )


def known_rows(folder, replicates):
    """On how many seeds the widest window that holds each known locus is selected."""
    for trait, (stem, chromosome, position) in KNOWN.items():
        files = [folder / f"{stem}.bed", folder / f"{stem}.pheno"]
        text = starter(files, trait, WORK)[0]
        model = ckdsl.parse(text)
        procedure, settings = model._bind(files, None), Settings.of(model._spec)
        method = method_for(procedure, driver.plan(procedure, settings))
        names, width = np.array(method.plan.layout.units.names), model._spec.widths[0]
        window = f"{chromosome}:{position // width * width:.0f}-{(position // width + 1) * width:.0f}"

        def selected(seed, method=method, procedure=procedure, names=names):
            evidence = method.apply(procedure.study.response().response, seed, Workers())
            return names[evidence.columns["selected"]].tolist()

        runs = resumed(f"known-{zlib.crc32(text.encode())}", min(replicates, 10), selected)
        sizes = list(map(len, runs))
        yield [
            f"`{trait}`",
            window,
            f"{sum(window in run for run in runs)} of {len(runs)}",
            f"{min(sizes)} to {max(sizes)}",
        ]


HEADER = ["Target 0.1: FDR / power", "Width", "ckdsl", "Mixed-model scan"]
SECTIONS = {
    "mice": (HEADER, mice_rows),
    "arabidopsis": (HEADER, arabidopsis_rows),
    "humans": (HEADER, human_rows),
    "region": (HEADER, region_rows),
    "dosages": (HEADER, dosage_rows),
    "known": (["Trait", "Known locus", "Seeds that select it", "Windows selected"], known_rows),
}


if __name__ == "__main__":
    print_sections(__doc__, SECTIONS, replicates=100)
