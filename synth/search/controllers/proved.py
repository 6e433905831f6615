"""Finding a reset controller that is proved stable, and as good as the best within the scatter."""

from collections.abc import Iterable, Iterator

from synth.errors import LoopError
from synth.estimators.controllers.estimator import ControllerSurvey
from synth.loop.factor import Factor
from synth.loop.goal import TuningGoal
from synth.loop.loop import cases
from synth.runtime.progress import progress_step
from synth.search.controllers.refinement import tuned_design
from synth.search.refine import Design
from synth.verification.given import GivenLoop
from synth.verification.stability.summary import proofs_if_small

# A proof costs far less than a verdict, so it comes first.
_MOST_PROOFS, _MOST_VERDICTS = 12, 3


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
    verdicts = 0
    for factor in list(_nearly_as_good(best, surveys, scatter))[:_MOST_PROOFS]:
        with progress_step("Looking for a reset controller that is proved stable"):
            plants = cases(factor.applied_to(given.loop))
            if not all(each.proved for each in proofs_if_small(plants, None, given.sampling)):
                continue
            verdicts += 1
            try:
                rival = tuned_design(given, factor, goal)
            except LoopError:  # its continuous loop is unstable
                rival = None
        if rival and rival.verdict.met and best.objective >= (1 - scatter) * rival.objective:
            return rival
        if verdicts == _MOST_VERDICTS:
            break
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
