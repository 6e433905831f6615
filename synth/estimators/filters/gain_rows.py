"""The rows of the figures that follow from the block alone: its gain and its roots."""

import math

import numpy as np

from synth.estimators.filters.evaluation import Evaluation, RowSource
from synth.estimators.filters.groups import GainPeaks
from synth.estimators.filters.place import Scoring
from synth.estimators.nodes import NoiseWeights
from synth.linear.values import NEPERS_PER_DB
from synth.loop.constraint import Constraint
from synth.optimisers.rows import Rows

# A trigger with the least σ₂ is at its noise gain limit, and Tustin's rule raises that gain a bit.
_SAMPLING_MARGIN = 0.005


def noise_gain_rows(constraint: Constraint, scoring: Scoring) -> RowSource:
    place = scoring.place
    pre, factor = place.given.loop.pre, place.trigger_factor
    weights = NoiseWeights(scoring.terms.spec, pre, scoring.nodes, factor)
    limit = math.log(constraint.limit.value) - scoring.backoff["noise_gain"]
    if place.changes_resets or factor.roots.size:
        limit -= _SAMPLING_MARGIN

    def rows(evaluation: Evaluation) -> Rows:
        power = 1 / evaluation.inverse_power
        slope = weights.log_slopes(power) @ evaluation.log_power_slopes
        return Rows(np.log([weights.noise_gain(power)]) - limit, slope[None])

    return rows


def jump_gain_rows(constraint: Constraint, scoring: Scoring) -> RowSource | None:
    if not scoring.place.has_inverse:
        return None
    gain_peaks = GainPeaks(scoring.nodes, (1,), scoring.terms.spec.band)
    limit = 2 * (math.log(constraint.limit.value) - scoring.backoff["jump_gain"])

    def rows(evaluation: Evaluation) -> Rows:
        heights, slopes = gain_peaks(evaluation)
        return Rows(heights - limit, slopes)

    return rows


def gain_range_rows(constraint: Constraint, scoring: Scoring) -> RowSource:
    """The rows that keep ln|F|² between a free floor and that floor plus the allowed range."""
    gain_peaks = GainPeaks(scoring.nodes, (1, -1))
    limit = 2 * (constraint.limit.value * NEPERS_PER_DB - scoring.backoff["gain_range_db"])
    limits = np.where(gain_peaks.signs > 0, limit, 0)

    def rows(evaluation: Evaluation) -> Rows:
        heights, slopes = gain_peaks(evaluation)
        return Rows(heights - limits, slopes, floor=-gain_peaks.signs)

    return rows


def room_rows(constraint: Constraint, scoring: Scoring) -> RowSource:
    return lambda evaluation: Rows(*evaluation.space.room_violation(evaluation.point))
