"""The estimator of filters: it turns each constraint into rows for the gradient search."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from synth.arrays import Floats
from synth.estimators.filters.evaluation import Evaluation, RowSource
from synth.estimators.filters.function_rows import ConstraintRows, FunctionRows, ObjectiveRows
from synth.estimators.filters.gain_rows import (
    gain_range_rows,
    jump_gain_rows,
    noise_gain_rows,
    room_rows,
)
from synth.estimators.filters.place import Scoring
from synth.estimators.filters.responses import ResponseTables
from synth.estimators.filters.scenarios import needs_batches, scenario_rows
from synth.estimators.filters.trigger_rows import TRIGGER_FIGURES, trigger_rows
from synth.families.space import FilterSpace
from synth.loop.constraint import Constraint
from synth.loop.functions import CheckedFunction
from synth.loop.scenario import LIMIT_KEYS
from synth.optimisers.rows import RowRole, Rows

ROWS_BY_FIGURE: dict[str, Callable[[Constraint, Scoring], RowSource | None]] = {
    "sigma2_over_bound": lambda bound, scoring: scoring.place.bound_rows(
        scoring, bound.limit.value
    ),
    "noise_gain": noise_gain_rows,
    "jump_gain": jump_gain_rows,
    "gain_range_db": gain_range_rows,
    "roots_over_room": room_rows,
    **dict.fromkeys(TRIGGER_FIGURES, trigger_rows),
    **dict.fromkeys(LIMIT_KEYS, scenario_rows),
}
"""How each figure gets its rows. None means that a block in this place cannot change it."""

_FIRST_BACKOFF = {
    "sigma2_formula": 1e-3,
    "sigma2_simulated": 1e-2,  # it is jagged between any grid's points
    "sigma2_sampled": 1e-2,
    "noise_gain": 5e-5,
    "gain_range_db": 4e-4,
    "phase_margin": 1e-3,
    "sensitivity_peak": 5e-4,
    "sensitivity_loss_db": 5e-4,
    "error_peak": 3e-3,
    **dict.fromkeys(LIMIT_KEYS, 0.004),
    "settling_time": 0.03,  # a lobe touches the band at the optimum, and a finer step may show more
}
_USUAL_BACKOFF = 2e-4

CORRECTED_FIGURES = ("sigma2_over_bound", "error_peak")
"""The figures whose estimates take over what the verifier finds, in `Place.corrected`."""


def first_backoff() -> dict[str, float]:
    return defaultdict(lambda: _USUAL_BACKOFF, _FIRST_BACKOFF)


def is_soft(constraint: Constraint) -> bool:
    """Whether a descent may violate it at a penalty, so that an infeasible start can improve."""
    return constraint.figure in CORRECTED_FIGURES or constraint.scenario is not None


class FilterEstimator:
    """The rows of these `constraints`. Those of one requirement may be the objective.

    Otherwise the objective is the user's `function`, or without one the peak of σ₂.
    """

    def __init__(
        self,
        constraints: Sequence[Constraint],
        scoring: Scoring,
        function: CheckedFunction | None = None,
    ) -> None:
        self.nodes, tables = scoring.nodes, ResponseTables(scoring)
        self.sources: list[RowSource] = []
        self.roles: list[RowRole] = []
        self.objective_is_soft = self.is_nonsmooth = self.is_noisy = False
        # The limits of one scenario share their runs, so they get their rows together.
        distinct = {(each.name, each.scenario or each.figure_name): each for each in constraints}
        for constraint in distinct.values():
            if isinstance(constraint.figure, str):
                source = ROWS_BY_FIGURE[constraint.figure](constraint, scoring)
            else:
                source = ConstraintRows(constraint, tables)
            if not source:
                continue
            role = RowRole.SOFT if is_soft(constraint) else RowRole.HARD
            if constraint.name == scoring.minimized:
                role, self.objective_is_soft = RowRole.OBJECTIVE, is_soft(constraint)
            self.sources.append(source)
            self.roles.append(role)
            if constraint.scenario:
                self.is_nonsmooth = True
                self.is_noisy |= needs_batches(scoring, constraint.scenario)
        if scoring.minimized is None:
            place = scoring.place
            self.sources.append(
                ObjectiveRows(function, tables) if function else place.peak_rows(scoring)
            )
            self.roles.append(RowRole.OBJECTIVE)

    @staticmethod
    def supports(constraint: Constraint) -> bool:
        """Whether there is an estimate of this figure, for a limit on this side."""
        if not isinstance(figure := constraint.figure, str):
            return True
        return figure in ROWS_BY_FIGURE and constraint.is_minimum == (figure == "phase_margin")

    def reads_parameters(self, space: FilterSpace) -> bool:
        """Whether a function needs the parameters, so that no other space can stand for this."""
        functions = (source for source in self.sources if isinstance(source, FunctionRows))
        return any(function.reads("parameters", space) for function in functions)

    def rows(
        self, space: FilterSpace, polish_start: Floats | None
    ) -> Callable[[Floats], list[Rows]]:
        if polish_start is None:
            return lambda point: _recent_rows(self, space, point.tobytes())
        start = Evaluation(space, polish_start, self.nodes)
        return lambda point: self.rows_of(Evaluation(space, point, self.nodes, start))

    def rows_of(self, evaluation: Evaluation) -> list[Rows]:
        return [source(evaluation).keeping_slopes() for source in self.sources]


@lru_cache(32)  # a descent returns to its start after each step that fails
def _recent_rows(estimator: FilterEstimator, space: FilterSpace, point: bytes) -> list[Rows]:
    return estimator.rows_of(Evaluation(space, np.frombuffer(point), estimator.nodes))
