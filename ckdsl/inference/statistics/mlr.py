"""The masked likelihood ratio (Spector and Fithian, 2022): the posterior odds that a member is the real one.

Only the real member of a unit can have an effect. The guarantee does not need the sampler to converge or the
prior to be right, only that the members are treated alike.
"""

from __future__ import annotations

import numpy as np

from ckdsl.compute import progress
from ckdsl.compute.arrays import Array
from ckdsl.inference.bayes.effects import Effects, effects, with_spare
from ckdsl.inference.bayes.posterior import Posterior
from ckdsl.inference.bayes.working_response import WorkingResponse
from ckdsl.inference.statistics.problem import Problem, Scores

# The sweeps of each round. The last one alone is averaged.
ROUNDS = (20, 30, 60, 100, 300)
# A recessive genotype can fix an outcome. A working response that followed such a fit would run away, and
# weigh only the few rows that disagree. So with dominance it stays as it starts, with this share as noise.
_LEAST_SHARE = 0.5
CROWDED = (
    "The working set of mlr was still crowded with signals in its last round, so others may have found no "
    "room in it. The selection is valid. The lasso has no such limit."
)


def mlr(problem: Problem) -> Scores:
    """The size of W is the log odds of a unit's likeliest member against the mean of its others."""
    possible = _effects(problem)
    working = (
        None
        if problem.response.linear
        else WorkingResponse(problem.response, problem.basis, problem.design.sets)
    )
    targets = working.values if working else _principal(problem)
    posterior = Posterior(
        problem.design, problem.basis, possible, targets, rows=problem.rows, rng=problem.rng
    )
    least_noise = _LEAST_SHARE * float(targets.var()) if working and problem.coded.dominance else 0.0
    for number, sweeps in enumerate(ROUNDS):
        progress.report("Sampling effects", number, len(ROUNDS))
        if working and number and not problem.coded.dominance:
            working.update(posterior.residual[0], float(posterior.noise[0]))
        posterior.advance(working.values if working else targets, sweeps, least_noise)
    progress.report("Sampling effects", len(ROUNDS), len(ROUNDS))
    # A unit with no effect, or outside the working set, favours no member.
    options = posterior.options
    unit = possible.unit[options.effect]
    probabilities = np.zeros((problem.members, max(problem.n_units, unit.max() + 1)))
    np.add.at(probabilities, (options.member, unit), options.probability)
    probabilities[:, np.unique(unit)] += options.null / problem.members
    probabilities = np.fmax(probabilities[:, : problem.n_units], 1e-300)
    ordered = np.sort(probabilities, axis=0)
    log_odds = np.log(ordered[-1] / ordered[:-1].mean(axis=0))
    mean = np.nan_to_num(posterior.mean)
    notes = problem.linear_notes()
    if posterior.crowded:
        notes.append(CROWDED)
    return Scores(
        probabilities,
        size=np.abs(mean).sum(axis=0),
        effect=mean[0],
        notes=notes,
        magnitude=log_odds,
        merit=np.log(probabilities),
    )


def _effects(problem: Problem) -> Effects:
    """Trivial columns, and fixed ones outside the basis, are units of one member after the tested units."""
    coded = problem.coded
    extra = np.arange(problem.design.width - problem.augmented_width)
    plain = np.flatnonzero(~coded.spare)
    covariate = np.append(coded.covariate[plain], coded.covariate.max() + 1 + extra)
    alone = np.append(problem.trivial[plain], extra >= 0)
    possible = effects(
        column=np.append(plain, problem.augmented_width + extra),
        members=np.where(alone, 1, problem.members),
        stride=problem.k,
        unit=np.where(alone, problem.n_units + covariate, np.append(coded.unit[plain], extra)),
        covariate=covariate,
        lines=np.append((coded.signed & (coded.level < 0))[plain], extra < 0),
        indicators=np.append(coded.level[plain] >= 0, extra < 0),
    )
    return with_spare(possible, coded.covariate, coded.spare, coded.signed) if coded.spare.any() else possible


def _principal(problem: Problem) -> Array:
    """Uncorrelated targets of variance 1, rotated to the axes that the strongest columns tell apart."""
    targets = problem.targets()
    sizes, axes = np.linalg.eigh(targets @ targets.T / targets.shape[1])
    if len(targets) == 1 or not (kept := sizes > 1e-9).any():
        return targets
    white = (axes[:, kept] / np.sqrt(sizes[kept])).T @ targets
    products = problem.design.products(white).astype(np.float64)
    strongest = products[:, np.argsort(-np.square(products).sum(axis=0), kind="stable")[:100]]
    return np.linalg.eigh(strongest @ strongest.T)[1].T @ white
