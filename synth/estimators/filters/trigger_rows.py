"""The rows of the figures that a factor on the trigger changes, and that F leaves as they are."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from synth.arrays import Floats
from synth.estimators.filters.evaluation import Evaluation, RowSource, joined_sources
from synth.estimators.filters.phase import PhaseLaw, Slope
from synth.estimators.filters.place import Scoring
from synth.estimators.filters.trigger import InTrigger, TriggerCase
from synth.linear.values import NEPERS_PER_DB
from synth.loop.constraint import Constraint
from synth.loop.scenario import Allowance
from synth.optimisers.rows import Rows


def trigger_rows(constraint: Constraint, scoring: Scoring) -> RowSource | None:
    if not isinstance(place := scoring.place, InTrigger):
        return None
    figure = constraint.figure_name
    on_plant, backoff = TRIGGER_FIGURES[figure], scoring.backoff[figure]
    sources = [rows for case in place.cases for rows in on_plant(case, constraint.limit, backoff)]
    if figure == "error_peak" and place.max_phase:
        sources += [_phase_rows(case.band, place.max_phase) for case in place.cases]
    return joined_sources(sources)


def _phase_margin(case: TriggerCase, limit: Allowance, backoff: float) -> Iterator[RowSource]:
    """The phase margin at the crossover that is nearest to the critical point."""
    if not (given := case.given.margins.phase_margin_deg):
        return
    law, least = case.everywhere, math.radians(limit.against(abs(given)))

    def rows(evaluation: Evaluation) -> Rows:
        phase, phase_slopes = law.phase(evaluation)
        loop, slope = law.open_loop(phase)
        # With ln(−L), the real part is the level and the imaginary part the margin.
        log_loop = np.log(-loop)
        if not (before := np.flatnonzero(np.diff(log_loop.real > 0))).size:
            return Rows(np.ones(1), np.zeros((1, evaluation.point.size)))
        first = before[abs(log_loop.imag[before]).argmin()]
        pair = [first, first + 1]
        low, high = log_loop[pair]
        end_slopes = (slope / loop)[pair, None] * phase_slopes[pair]
        share = low.real / (low.real - high.real)
        margin = low.imag + share * (high.imag - low.imag)
        log_slope = (1 - share) * end_slopes[0] + share * end_slopes[1]
        margin_slope = log_slope.imag - log_slope.real * (high - low).imag / (high - low).real
        value = 1 - abs(margin) / least + backoff
        return Rows(np.array([value]), -np.sign(margin) * margin_slope[None] / least)

    yield rows


def _sensitivity_peak(case: TriggerCase, limit: Allowance, backoff: float) -> Iterator[RowSource]:
    log_limit = np.log([limit.against(case.given.margins.sensitivity_peak)]) - backoff
    yield _rows_below(case.everywhere, case.everywhere.log_sensitivity, log_limit)


def _sensitivity_loss(case: TriggerCase, limit: Allowance, backoff: float) -> Iterator[RowSource]:
    law = case.everywhere
    log_limit = law.log_sensitivity(0 * law.hz)[0] + limit.value * NEPERS_PER_DB - backoff
    yield _rows_below(law, law.log_sensitivity, log_limit)


def _error_peak(case: TriggerCase, limit: Allowance, backoff: float) -> Iterator[RowSource]:
    """The true peak of |e|. It has rows only once a simulation has corrected the formula."""
    if correction := case.correction:
        log_limit = np.log([limit.against(case.given.error_peak)]) - backoff
        yield _rows_below(correction.law, correction.log_peak, log_limit)


def _phase_rows(law: PhaseLaw, max_phase: float) -> RowSource:
    return _rows_below(law, lambda phase: (abs(phase) / max_phase, np.sign(phase) / max_phase), 1.0)


def _rows_below(
    law: PhaseLaw, figure: Callable[[Floats], Slope], limit: Floats | float
) -> RowSource:
    """The rows that keep a `figure`, which is a function of the phase, below `limit`."""

    def rows(evaluation: Evaluation) -> Rows:
        level, slope = figure(law.phase(evaluation)[0])
        return law.rows(evaluation, level - limit, slope)

    return rows


TRIGGER_FIGURES = {
    "phase_margin": _phase_margin,
    "sensitivity_peak": _sensitivity_peak,
    "sensitivity_loss_db": _sensitivity_loss,
    "error_peak": _error_peak,
}
