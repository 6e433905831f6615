"""The searches for the linear and the reset controller, each followed by the verifier.

Both searches get as many starts and generations. The reset controller starts from the best linear
one, with a dwell and with a negative gamma. The linear search then starts once more, from the reset
controller without its resets. Where the verifier fails a result, its plants and frequencies join
the search, which goes on. With an encoder, the reset controller is searched for under each of the
two crossing rules.

Of more than nine plants and corners, a search takes the extreme ones. It runs at no more than 500
samples in a period of the crossover. Above 1,000 it requires a dwell, since without one the resets
that the noise causes depend on the rate.
"""

import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synth.arrays import Floats
from synth.linear.measured import Measured
from synth.loop.goal import TuningGoal
from synth.loop.reset import CROSSINGS
from synth.loop.spec import Room
from synth.requirements.estimates.batch import slowed
from synth.runtime.progress import progress_share
from synth.runtime.threads import parallel_map
from synth.search.tuning import starts
from synth.search.tuning.attempt import Attempt
from synth.search.tuning.evolution import Evolution, best_of, evolve
from synth.search.tuning.scorer import Candidate
from synth.search.tuning.structure import Structure
from synth.search.tuning.tuned import Tuned
from synth.simulation.rig.sampling import Sampling
from synth.verification.evidence import Evidence

# The first step of a run from a guess, and from a good point.
_WIDE, _NARROW = 0.35, 0.15
# The rounds of each run and then of the better ones: in a search, and in a second one.
_ROUNDS, _ROUNDS_AGAIN = (3, 11), (0, 5)
_LOWEST_CORNER = 1 / 50  # of the crossover
_LEAST_DAMPING = 0.1  # a sharper pair would be tuned to a plant that never drifts
# In periods of the crossover, for a search at under half the machine's sample rate. Without a
# dwell, the number of resets that the noise causes depends on the rate.
_SHORTEST_DWELL_IF_SLOWED = 0.1
_BOUND_IS_ACTIVE = -0.1  # ln of σ₂ over its bound
# In ln of the goal: what F has to gain for its states, and a second linear search for its time.
_WORTH_A_FILTER, _WORTH_VERIFYING = 0.03, 0.005


class Tuner:
    """The work of one tuning. `best` has the best of each kind so far, also after Ctrl-C."""

    def __init__(self, given: Tuned, goal: TuningGoal, seed: int) -> None:
        assert given.verdict is not None
        self.given, self.goal, self.evidence = given, goal, given.verdict.evidence
        self.rng = np.random.default_rng(seed)
        self.best: dict[str, Tuned] = {}
        self._leaders: dict[str, Candidate] = {}
        self._lock = threading.Lock()
        sampling = slowed(self.evidence.given.sampling, self.evidence.given.cases[0].case)
        room = _room(self.evidence, sampling)
        is_slowed = sampling.sample_rate < self.evidence.given.sampling.sample_rate / 2
        dwell = _SHORTEST_DWELL_IF_SLOWED / sampling.crossover_hz if is_slowed else 0.0
        self._linear = Structure(sampling.crossover_hz, sampling.sample_rate, room, dwell)

    def run(self) -> None:
        with progress_share(0.15, "Searching for the linear controller"):
            linear = Attempt(self.evidence, self.goal, None, with_resets=False)
            rivals = self._search(linear, self._linear, starts.linear_starts(self._linear))
        with progress_share(0.05):
            self._verify(linear, rivals)
        with progress_share(0.5, "Searching for the reset controller"):
            reset = Attempt(self.evidence, self.goal, self.best["linear"].verdict, with_resets=True)
            first, *fallbacks = self._search_with_resets(reset, best_of(rivals).best)
        with progress_share(0.1, "Searching for the linear controller again"):
            self._search_again(linear, best_of(rivals), best_of(first).best)
        with progress_share(0.18):
            self._verify(reset, first)
        for runs in fallbacks:
            if not any(tuned.met for tuned in reset.found):
                with progress_share(0.02):
                    self._verify(reset, runs)

    def _begin(
        self, attempt: Attempt, structure: Structure, points: Sequence[Floats], spread: float
    ) -> list[Evolution]:
        def begin(item: tuple[Floats, np.random.Generator]) -> Evolution:
            return Evolution(attempt.scorer, structure, item[0], spread, item[1], self._note_survey)

        return parallel_map(begin, zip(points, self.rng.spawn(len(points)), strict=True))

    def _search(
        self, attempt: Attempt, structure: Structure, points: Sequence[Floats]
    ) -> list[Evolution]:
        """The better run from the first two `points`, and that from the other two."""
        runs = self._begin(attempt, structure, points, _WIDE)
        return evolve([runs[:2], runs[2:]], _ROUNDS)

    def _search_with_resets(self, attempt: Attempt, rival: Candidate) -> list[list[Evolution]]:
        """The best runs under each crossing rule, the better first, and before them any with F."""
        structure = replace(self._linear, with_resets=True)
        verdict = self.best["linear"].verdict
        assert verdict is not None
        hz = verdict.evidence.given.sampling.crossover_hz or structure.crossover_hz
        points = starts.reset_starts(structure, rival.structure, rival.point, hz)
        # Without an encoder the trigger is never exactly zero, and the rules are the same.
        rules = CROSSINGS if self.evidence.given.loop.sensor.quantum else CROSSINGS[:1]
        by_rule = []
        for crossing in rules:
            with progress_share(0.9 / len(rules)):
                by_rule.append(self._search(attempt, replace(structure, crossing=crossing), points))
        plain, *others = sorted(by_rule, key=lambda runs: best_of(runs).best.rank)
        return [*self._with_filter_too(attempt, plain), *others]

    def _with_filter_too(self, attempt: Attempt, plain: list[Evolution]) -> list[list[Evolution]]:
        """The best runs without F. Before them come those with F, if these are clearly better."""
        if (worst_hz := _hz_at_the_bound(plain)) is None:
            return [plain]
        structure = plain[0].structure
        points = starts.with_filters([run.best.point for run in plain], worst_hz)
        with progress_share(0.08, "Searching for a reset controller with F"):
            filtered = self._search(attempt, replace(structure, with_filter=True), points)
        # The gain may come from the longer search and not from F, so try these without F too.
        points = [run.best.point[: structure.neutral.size] for run in filtered]
        with progress_share(0.02):
            again = self._begin(attempt, structure, points, _NARROW)
            again = evolve([[run] for run in again], _ROUNDS_AGAIN)
        plain = [best_of(pair) for pair in zip(plain, again, strict=True)]
        is_better = best_of(filtered).best.beats(best_of(plain).best, by=_WORTH_A_FILTER)
        return [filtered, plain] if is_better else [plain]

    def _search_again(self, attempt: Attempt, rival: Evolution, reset: Candidate) -> None:
        """Give the linear controller whatever the other search has found that needs no resets."""
        before = rival.best
        point = starts.without_resets(rival.structure, reset.structure, reset.point)
        with progress_share(0.6):
            runs = evolve(
                [[rival], self._begin(attempt, rival.structure, [point], _NARROW)], _ROUNDS_AGAIN
            )
        if best_of(runs).best.beats(before, by=_WORTH_VERIFYING):
            with progress_share(0.4):
                self._verify(attempt, runs)

    def _verify(self, attempt: Attempt, runs: Sequence[Evolution]) -> None:
        """Keep the best that is verified. The user's controller counts as a linear one."""
        attempt.verify(runs)
        structure = runs[0].structure
        if found := [*([] if structure.with_resets else [self.given]), *attempt.found]:
            self.best[structure.kind] = min(found, key=lambda tuned: tuned.rank)

    def _note_survey(self, candidate: Candidate) -> None:
        """Keep `candidate` if it leads its kind, and none of that kind is verified."""
        kind = candidate.structure.kind
        with self._lock:
            leader, known = self._leaders.get(kind), self.best.get(kind)
            leads = candidate.logs and (leader is None or candidate.beats(leader))
            if leads and not (known and known.verdict):
                self._leaders[kind] = candidate
                self.best[kind] = Tuned(candidate.structure.factor(candidate.point), candidate.goal)


def _hz_at_the_bound(runs: Sequence[Evolution]) -> float | None:
    """The frequency at which the best candidate, or one with a lower goal, reaches the bound."""
    goal = best_of(runs).best.goal
    found = [
        (candidate.logs[row], candidate.surveys[row.estimate].worst_at[0])
        for run in runs
        for candidate in run.surveyed
        if candidate.goal <= goal and (row := candidate.worst_row("sigma2_sampled"))
    ]
    log_share, hz = max(found, default=(-np.inf, 0.0))
    return float(hz) if log_share > _BOUND_IS_ACTIVE else None


def _room(given: Evidence, sampling: Sampling) -> Room:
    """Where the factor's corners may lie: well below Nyquist, and within any measurement."""
    lowest, highest = _LOWEST_CORNER * sampling.crossover_hz, sampling.sample_rate / 4
    for plant in given.given.loop.plants:
        if isinstance(plant, Measured):
            first, last = plant.frequency_hz[[0, -1]].tolist()
            lowest = max(lowest, min(first, sampling.crossover_hz / 2))
            highest = min(highest, last)
    return Room(
        lowest, max(highest, 2 * lowest), max(given.spec.min_damping * (1 + 1e-9), _LEAST_DAMPING)
    )
