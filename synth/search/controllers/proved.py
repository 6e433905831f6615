"""Finding a reset controller that is proved stable, and as good as the best within the scatter."""

from collections.abc import Iterable, Iterator
from itertools import islice

from synth.estimators.controllers.estimator import ControllerSurvey
from synth.loop.factor import Factor
from synth.loop.goal import TuningGoal
from synth.loop.loop import cases
from synth.runtime.progress import progress_step
from synth.search.controllers.refinement import design_if_stable
from synth.search.refine import Design
from synth.verification.given import GivenLoop
from synth.verification.stability.summary import proofs_if_small

# A proof costs far less than a verdict, so it comes first.
_MOST_PROOFS, _MOST_VERDICTS = 12, 3
_ACTIVITY = "Looking for a reset controller that is proved stable"


def proved_rival(
    given: GivenLoop,
    goal: TuningGoal,
    best: Design,
    surveys: Iterable[ControllerSurvey],
    scatter: float,
) -> Design | None:
    """A design from the `surveys` that is met and proved, and that `best` leads within `scatter`.

    None if there is none, and also if `best` is proved, or too large to try.
    """
    if not (stability := best.verdict.stability) or stability.status != "not decided":
        return None

    def is_proved(factor: Factor) -> bool:
        plants = cases(factor.applied_to(given.loop))
        with progress_step(_ACTIVITY):
            return all(each.proved for each in proofs_if_small(plants, None, given.sampling))

    candidates = islice(_nearly_as_good(best, surveys, scatter), _MOST_PROOFS)
    for factor in islice(filter(is_proved, candidates), _MOST_VERDICTS):
        with progress_step(_ACTIVITY):
            rival = design_if_stable(given, factor, goal)
        if rival and rival.verdict.met and best.objective >= (1 - scatter) * rival.objective:
            return rival
    return None


def _nearly_as_good(
    best: Design, surveys: Iterable[ControllerSurvey], scatter: float
) -> Iterator[Factor]:
    """The other controllers that keep all limits by their estimates, with the lowest goal first."""
    usable = sorted((each for each in surveys if each.worst_miss <= 0), key=lambda each: each.goal)
    seen = [best.factor]
    # Estimates are compared with an estimate, since their errors are much the same.
    own = next((each.goal for each in usable if each.factor == best.factor), best.objective)
    for survey in usable:
        if own >= (1 - scatter) * survey.goal and survey.factor not in seen:
            seen.append(survey.factor)
            yield survey.factor
