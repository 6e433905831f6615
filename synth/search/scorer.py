"""How a candidate is scored: by the rows of every requirement, one of them as the objective."""

import itertools
from collections.abc import Mapping, Sequence
from enum import IntEnum

import numpy as np

from synth.linear.grids import log_grid
from synth.requirements import REQUIREMENTS
from synth.requirements.estimates.evaluation import RowSource
from synth.requirements.estimates.inequalities import Nodes
from synth.requirements.estimates.place import Place, Scoring
from synth.search.goal import Goal
from synth.verification.evidence import Evidence, Terms

# In ln f. A step of a quarter of the least damping resolves the sharpest root that is allowed.
_FINEST_STEP, _COARSEST_STEP, _COARSE_FACTOR = 0.003, 0.0125, 3


class Role(IntEnum):
    """How a descent treats a row. It may violate a soft constraint at a penalty."""

    HARD = 0
    SOFT = 1
    OBJECTIVE = 2


def first_backoff() -> dict[str, float]:
    return {name: size for req in REQUIREMENTS for name, size in req.first_backoff().items()}


class Scorer:
    """The rows of one goal in one place. With `coarse` they are quicker, and good to about 1 %."""

    def __init__(
        self,
        place: Place,
        goal: Goal,
        backoff: Mapping[str, float] | None = None,
        earlier: Sequence[Evidence] = (),
        *,
        coarse: bool = False,
    ) -> None:
        self.nodes = nodes = _nodes(goal.terms, coarse)
        backoff = backoff or first_backoff()
        scoring = Scoring(
            place, goal.terms, goal.reserve, nodes, backoff, coarse, goal.minimized, earlier
        )
        self.sources: list[tuple[Role, RowSource]] = []
        self.objective_is_soft = self.is_nonsmooth = self.has_batches = False
        for requirement in REQUIREMENTS:
            if requirement.name in goal.waived or not (rows := requirement.rows(scoring)):
                continue
            role = Role.SOFT if requirement.soft else Role.HARD
            if requirement.name == goal.minimized:
                role = Role.OBJECTIVE
                self.objective_is_soft = requirement.soft
            self.sources.append((role, rows))
            self.is_nonsmooth |= requirement.needs_simulation(goal.spec)
            self.has_batches |= not coarse and requirement.needs_batches(scoring)
        if goal.minimized is None:
            self.sources.append((Role.OBJECTIVE, place.peak_rows(scoring)))


def _nodes(terms: Terms, coarse: bool) -> Nodes:
    spec, room = terms.spec, terms.room
    assert room is not None
    step = np.clip(spec.min_damping / 4, _FINEST_STEP, _COARSEST_STEP)
    if coarse:
        step *= _COARSE_FACTOR
    top = max(room.highest_hz, spec.band[1], spec.noise_bandwidth or 0)
    # Far enough beyond the room for the gain to have levelled out.
    edges = room.lowest_hz / 3, *spec.band, 5 * top
    grids = (log_grid(low, high, step) for low, high in itertools.pairwise(edges))
    return Nodes(np.unique(np.concatenate(list(grids))), points=4)
