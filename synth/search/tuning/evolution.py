"""The optimiser: CMA-ES from several starts, of which the better ones go on.

The costs scatter and jump, and their limits meet in a narrow valley. CMA-ES needs only the order of
the costs, learns the valley's direction, and asks for a whole batch of candidates at a time.
"""

from collections.abc import Callable, Sequence

import numpy as np

from synth.arrays import Floats
from synth.requirements.estimates.batch import BATCH_SIZE
from synth.runtime.progress import progress_share
from synth.runtime.threads import parallel_map
from synth.search.tuning.scorer import UNSTABLE, Candidate, Scorer
from synth.search.tuning.structure import Structure

GENERATIONS_A_ROUND = 10
"""After so many generations the centre of the population is surveyed."""

_OUTSIDE_BOUNDS = 0.05  # the cost of a step of 1 beyond them
_MORE_EMPHASIS, _LESS_EMPHASIS, _MOST_EMPHASIS = 1.6, 0.85, 50
_HALVINGS, _RECENT_SURVEYS = 8, 6
# A run that has gained this much in its last few rounds gets more.
_NOTABLE_GAIN, _LAST_ROUNDS = 0.015, 4
_NEAR_MISS = 0.1  # and so does one that misses a limit by less than this
_MOST_EXTRA_ROUNDS, _SHARE_OF_EXTRA_ROUNDS = 15, 0.1

Listener = Callable[[Candidate], None]


class Evolution:
    """One run of CMA-ES, with steps of about `spread` at first. Each survey goes to `on_survey`."""

    def __init__(
        self,
        scorer: Scorer,
        structure: Structure,
        start: Floats,
        spread: float,
        rng: np.random.Generator,
        on_survey: Listener,
    ) -> None:
        from cmaes import CMA

        self.scorer, self.structure, self.rng, self.on_survey = scorer, structure, rng, on_survey
        for _ in range(_HALVINGS):
            if scorer.is_stable(structure.rounded(start))[0]:
                break
            start = (start + structure.neutral) / 2
        self.surveyed: list[Candidate] = []
        self.emphasis: Floats = np.ones(len(scorer.limit_rows))
        self._survey(start)
        seed = int(rng.integers(2**31))
        self.optimiser = CMA(start, spread, seed=seed, population_size=BATCH_SIZE - 1)

    @property
    def best(self) -> Candidate:
        return min(self.surveyed, key=lambda candidate: candidate.rank)

    @property
    def least_cost(self) -> float:
        return min(candidate.cost for candidate in self.surveyed)

    @property
    def is_improving(self) -> bool:
        earlier = [candidate.cost for candidate in self.surveyed[:-_LAST_ROUNDS]]
        if 0 < self.best.misses.max() < _NEAR_MISS:
            return True
        return self.least_cost < min(earlier, default=-np.inf) - _NOTABLE_GAIN

    def change_scorer(self, scorer: Scorer) -> None:
        """Go on under other costs. What the optimiser has learnt of their valley stays."""
        point, self.scorer, self.surveyed = self.best.point, scorer, []
        self._survey(point)

    def advance(self, rounds: int) -> None:
        for _ in range(rounds):
            stable = [candidate for candidate in self.surveyed if candidate.cost < UNSTABLE]
            with progress_share(1 / rounds):
                if stable:
                    for _ in range(GENERATIONS_A_ROUND):
                        self._generation(stable[-_RECENT_SURVEYS:])
                    self._survey(self.optimiser.mean)
                    self._change_emphasis(self.surveyed[-1])

    def _generation(self, recent: Sequence[Candidate]) -> None:
        points = np.array([self.optimiser.ask() for _ in range(BATCH_SIZE - 1)])
        outside = np.sum((points - np.clip(points, *self.structure.bounds)) ** 2, axis=1)
        costs = (
            self.scorer.compare(recent, points, self.emphasis, self.rng) + _OUTSIDE_BOUNDS * outside
        )
        self.optimiser.tell(list(zip(points, costs.tolist(), strict=True)))

    def _change_emphasis(self, last: Candidate) -> None:
        """Where a limit costs much of the goal, a fixed penalty would be worth paying."""
        if last.cost < UNSTABLE:
            change = np.where(last.misses > 0, _MORE_EMPHASIS, _LESS_EMPHASIS)
            self.emphasis = np.clip(self.emphasis * change, 1, _MOST_EMPHASIS)

    def _survey(self, point: Floats) -> None:
        self.surveyed.append(self.scorer.survey(self.structure, point))
        self.on_survey(self.surveyed[-1])


def best_of(runs: Sequence[Evolution]) -> Evolution:
    return min(runs, key=lambda run: run.best.rank)


def evolve(groups: Sequence[Sequence[Evolution]], rounds: tuple[int, int]) -> list[Evolution]:
    """The best run of each group. All have the first so many `rounds`, and these the second.

    A run that still gains at the end goes on.
    """

    def best_in(group: Sequence[Evolution]) -> Evolution:
        share = (1 - _SHARE_OF_EXTRA_ROUNDS) / (len(group) * rounds[0] + rounds[1])
        for run in group:
            with progress_share(share * rounds[0]):
                run.advance(rounds[0])
        best = min(group, key=lambda run: run.least_cost)
        with progress_share(share * rounds[1]):
            best.advance(rounds[1])
        for _ in range(_MOST_EXTRA_ROUNDS):
            if best.is_improving:
                with progress_share(_SHARE_OF_EXTRA_ROUNDS / _MOST_EXTRA_ROUNDS):
                    best.advance(1)
        return best

    return parallel_map(best_in, groups, share=1)
