"""Basin hopping, for rows with many local minima: descents from random points near the best."""

import numpy as np

from synth.arrays import Floats
from synth.optimisers.candidate import COARSE_ERROR, AnySpace, Candidate, shortlist, simplest_best
from synth.optimisers.rows import RowScorer
from synth.optimisers.slsqp import descend, scored
from synth.runtime.progress import progress_step

_SHORT_STEPS, _LONG_STEPS = 5, 10
_MIN_LONG_RUNS, _MAX_LONG_RUNS = 2, 5
_HOP_SIZE = 0.15
# Where a hop ends can depend on rounding. So hopping goes on until the best minimum has been
# reached several times, to within this much of its score.
_MIN_HOPS, _CONFIRMATIONS, _SAME_MINIMUM = 6, 4, 0.003
_PROMISING_EXCESS = 0.15
_NOISY_RUNS, _MAX_NOISY_HOPS = 3, 4


@progress_step()
def basin_hopping(
    scorer: RowScorer[AnySpace],
    space: AnySpace,
    starts: list[Floats],
    most_hops: int,
    rng: np.random.Generator,
) -> list[Candidate[AnySpace]]:
    """The local minima from the best of these `starts`, and from hops until one is confirmed."""
    short_runs = [descend(scorer, space, start, _SHORT_STEPS) for start in starts]
    found = _long_runs(scorer, short_runs, _MAX_LONG_RUNS)
    for hop in range(0 if _are_hopeless(scorer, found) else most_hops):
        best = shortlist(found)[0]
        times_found = sum(abs(run.penalised - best.penalised) < _SAME_MINIMUM for run in found)
        if hop >= _MIN_HOPS and times_found >= _CONFIRMATIONS:
            break
        found.append(_hop(scorer, best, rng))
    return found


def hop_until_feasible(
    scorer: RowScorer[AnySpace], starts: list[Candidate[AnySpace]], rng: np.random.Generator
) -> Candidate[AnySpace]:
    """The best of a few descents and hops, for noisy rows. More would fit it to their noise."""
    rescored = [scored(scorer, start.space, start.point) for start in starts]
    found = _long_runs(scorer, rescored, _NOISY_RUNS)
    for _ in range(0 if _are_hopeless(scorer, found) else _MAX_NOISY_HOPS):
        # A near miss with a much lower objective is worth a hop, even if another run is feasible.
        best, cheapest = simplest_best(found), min(found, key=lambda run: run.penalised)
        is_done = best.feasible and best.penalised < cheapest.penalised + COARSE_ERROR
        if is_done or scorer.objective_is_soft:
            break
        found.append(_hop(scorer, cheapest if best.feasible else shortlist(found)[0], rng))
    return simplest_best(found)


def is_promising(scorer: RowScorer[AnySpace], candidate: Candidate[AnySpace]) -> bool:
    """Whether to optimise further: it is nearly feasible, or the task is only to come close."""
    return scorer.objective_is_soft or candidate.soft_excess < _PROMISING_EXCESS


def _are_hopeless(scorer: RowScorer[AnySpace], found: list[Candidate[AnySpace]]) -> bool:
    return len(found) >= _MIN_LONG_RUNS and not any(is_promising(scorer, run) for run in found)


@progress_step()
def _long_runs(
    scorer: RowScorer[AnySpace], starts: list[Candidate[AnySpace]], count: int
) -> list[Candidate[AnySpace]]:
    found: list[Candidate[AnySpace]] = []
    for start in sorted(starts, key=lambda run: run.penalised)[:count]:
        if not _are_hopeless(scorer, found):
            with progress_step():
                found.append(descend(scorer, start.space, start.point, _LONG_STEPS))
    return found


@progress_step()
def _hop(
    scorer: RowScorer[AnySpace], best: Candidate[AnySpace], rng: np.random.Generator
) -> Candidate[AnySpace]:
    start = best.point + rng.normal(0, _HOP_SIZE, best.point.size)
    return descend(scorer, best.space, start, _LONG_STEPS)
