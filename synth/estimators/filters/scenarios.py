"""What a search is held to in one scenario on one plant: its rows, and its checks in the draws.

The search keeps a margin, in draws of its own, so that the limits hold in those of the verifier.

Settling time jumps as a lobe crosses the band, so the rows ask instead that |e| stay within a share
of the band from the limit on. A sampled row is the mean of its two worst runs, and draws that fail
on the rig join the batch for the next round. A steady state follows the gain smoothly, so its
limits are only tightened by what the standard draws cost the loop as given.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from synth.estimators.filters.batch_rows import BatchRows
from synth.estimators.filters.continuous_rows import GAIN_STEP, ContinuousRows
from synth.estimators.filters.evaluation import RowSource, joined_sources
from synth.estimators.filters.place import NO_RESERVE, Place, Reserve, Scoring
from synth.estimators.sampled.batch import BATCH_SIZE
from synth.estimators.sampled.pieces import signal_periods
from synth.loop.constraint import Constraint
from synth.loop.scenario import Scenario
from synth.loop.sensor import PERFECT_SENSOR
from synth.requirements.scenarios import scenario_checks
from synth.runtime.threads import parallel_map
from synth.simulation.controller_runs import ControllerRuns, Response
from synth.simulation.draws import NOMINAL, Draw, Draws, Stream, quantile
from synth.simulation.figures import Figures
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.scenario_runs import ScenarioRuns
from synth.simulation.scenarios import limits_against, limits_in
from synth.verification.checks import Check
from synth.verification.evidence import Evidence

# So that nine of ten fresh draws keep a limit, a candidate must keep it in this share of its own.
# A relative limit is applied to a slightly lower value than the verifier uses, as a safety margin.
_SHARE_TO_HOLD, _SHARE_AS_GIVEN = 0.97, 0.86
_ENOUGH_DRAWS = 50
# The continuous loop explores for the sampled one, and for the draws, in a band this much narrower.
_EXPLORING_MARGIN = 0.15
# In periods of the crossover. A longer signal takes too long to search on in the continuous loop.
_LONGEST_CONTINUOUS_SIGNAL = 500


def can_be_searched_on(runs: ScenarioRuns) -> bool:
    """Whether the loop as given can be run and settles. If not, no search can change that."""
    if runs.has_sensor:
        return runs.sampling is not None and runs.given.has_draws
    given = runs.given.reported
    return isinstance(given, Response) and not given.figures.finding.bad


def _draws_to_hold(runs: ScenarioRuns, reserve: Reserve) -> list[Draws]:
    """The draws of the sensor if there is one, and the standard draws if there is that reserve."""
    found = [runs.given.sensor_draws(Stream.SEARCH)] if runs.has_sensor else []
    if reserve.for_draws and (standard := runs.standard_draws(Stream.SEARCH)):
        found.append(standard)
    return found


def _below_ninth_decile(controller: ControllerRuns, draws: Draws) -> dict[str, float]:
    """The figures with a limit, a little below their ninth decile. Infinite if there are none."""
    names = controller.scenario.limits
    if controller.rig_refusal:
        return dict.fromkeys(names, math.inf)
    drawn = controller.drawn(draws)
    return {name: quantile(drawn.values(name), _SHARE_AS_GIVEN) for name in names}


def _limits_in_draws(
    runs: ScenarioRuns, draws: Draws, costs: Mapping[str, float] | None = None
) -> dict[str, float]:
    return _limits_to_search(runs, lambda each: _below_ninth_decile(each, draws), costs)


def _checks_in_draws(runs: ScenarioRuns, draws: Draws) -> Iterator[Check]:
    for name, asked in _limits_in_draws(runs, draws).items():
        limit = runs.scenario.limits[name]
        reference = runs.linear if limit.on_linear and runs.linear else runs.given
        design = runs.design.drawn(draws).values(name)
        is_against_itself = limit.relative and runs.design is reference  # then "1x" must hold
        achieved = quantile(design, _SHARE_AS_GIVEN if is_against_itself else _SHARE_TO_HOLD)
        if design.size < _ENOUGH_DRAWS and not draws.gain_spread and 0 < achieved < math.inf:
            # Too few for a quantile. The verifier's runs may lie as far again beyond the worst.
            figures = reference.drawn(draws).values(name)[: design.size]
            limits = np.array([limit.against(figure) for figure in figures])
            with np.errstate(divide="ignore", invalid="ignore"):
                shares = design[: limits.size] / limits
                beyond = 2 * shares.max() - np.median(shares)
            achieved = asked * float(beyond) if np.isfinite(beyond) else achieved
        yield Check(name, asked, achieved, None, runs.case.name, runs.scenario.name)


def checks_with_margin(
    evidence: Evidence, scenarios: Iterable[Scenario], reserve: Reserve
) -> list[Check]:
    """The checks that steer a search: with a margin, and in other draws than the verifier's."""

    def checks(runs: ScenarioRuns) -> list[Check]:
        if not can_be_searched_on(runs):
            return []
        found = [] if runs.has_sensor else list(scenario_checks(runs.findings))
        for draws in _draws_to_hold(runs, reserve):
            found += _checks_in_draws(runs, draws)
        return found

    every = itertools.chain(*map(evidence.runs, scenarios))
    return list(itertools.chain(*parallel_map(checks, every)))


def needs_batches(scoring: Scoring, scenario: Scenario) -> bool:
    """Whether the rows come from sampled runs. Coarse rows never do."""
    if scoring.coarse:
        return False
    runs = scoring.place.given.runs(scenario)[0]
    return (
        runs.is_sampled
        or _is_sampled_only(runs)
        or (scoring.reserve.for_draws and scenario.settles)
    )


def scenario_rows(constraint: Constraint, scoring: Scoring) -> RowSource | None:
    """The rows of all limits in the constraint's scenario."""
    given, scenario = scoring.place.given, constraint.scenario
    assert scenario is not None
    sources: list[RowSource] = []
    peaks = [case.margins.sensitivity_peak for case in given.cases]
    # Coarse rows are only for the first plant, and the one that is nearest to instability.
    wanted = {0, peaks.index(max(peaks))} if scoring.coarse else range(len(peaks))
    for index, runs in enumerate(given.runs(scenario)):
        if index in wanted and can_be_searched_on(runs):
            earlier = [found.runs(scenario)[index] for found in scoring.earlier]
            if scoring.coarse:
                sources += _coarse_rows(scoring, runs)
            else:
                sources += _fine_rows(scoring, runs, earlier)
    return joined_sources(sources)


def _coarse_rows(scoring: Scoring, runs: ScenarioRuns) -> Iterator[RowSource]:
    """The rows of the continuous loop alone, which are smooth and quick enough to explore with."""
    backoff = dict(scoring.backoff)
    if scoring.reserve.for_draws or runs.is_sampled:
        backoff["settling_time"] += _EXPLORING_MARGIN
    # With noise, a steady state of the continuous loop says too little to be worth its time.
    if not (_is_sampled_only(runs) or (runs.has_sensor and not runs.scenario.settles)):
        yield from _continuous_rows(scoring.place, runs, backoff, _costs_of_draws(scoring, runs))


def _fine_rows(
    scoring: Scoring, runs: ScenarioRuns, earlier: Sequence[ScenarioRuns]
) -> Iterator[RowSource]:
    """The rows of the loop as the verifier runs it, and of each set of draws.

    `earlier` are the runs of the candidates so far. The draws in which they failed are included.
    """
    reserve, backoff, costs = scoring.reserve, scoring.backoff, {}
    if not runs.scenario.settles:  # a steady state follows the gain smoothly, so a margin will do
        reserve, costs = NO_RESERVE, _costs_of_draws(scoring, runs)
    batches = [
        (
            _batch_draws(draws, earlier),
            _limits_in_draws(runs, draws, costs),
            _below_ninth_decile(runs.given, draws),
        )
        for draws in _draws_to_hold(runs, reserve)
    ]
    if not (runs.is_sampled or _is_sampled_only(runs)):
        yield from _continuous_rows(scoring.place, runs, backoff, costs)
    elif runs.given.has_draws and not runs.has_sensor:
        # Slightly different gains keep the optimum away from a place where a reset appears.
        nominal = Draws(PERFECT_SENSOR, GAIN_STEP, Stream.SEARCH, BATCH_SIZE)
        limits = _limits_to_search(runs, lambda each: _figures(each.reported), costs)
        batches.append(((NOMINAL, *_batch_draws(nominal)[1:]), limits, vars(runs.findings.given)))
    for draws, limits, as_given in batches:
        if limits:
            yield BatchRows(scoring.place, runs.given, draws, limits, as_given, backoff)


def _costs_of_draws(scoring: Scoring, runs: ScenarioRuns) -> dict[str, float]:
    """The factor by which the standard draws take the loop as given nearer to each limit.

    A design will lose about as much. The settling time is left out, since it jumps.
    """
    if not (scoring.reserve.for_draws and (draws := runs.standard_draws(Stream.SEARCH))):
        return {}
    nominal, costs = vars(runs.findings.given), {}
    nominal_limits = limits_in(runs.findings)
    for name, limit in _limits_in_draws(runs, draws).items():
        in_draws = quantile(runs.given.drawn(draws).values(name), _SHARE_TO_HOLD)
        if name != "settling_time" and nominal[name] and limit and nominal_limits[name]:
            costs[name] = (in_draws / limit) / (nominal[name] / nominal_limits[name])
    return {name: cost for name, cost in costs.items() if 1 < cost < math.inf}


def _batch_draws(draws: Draws, earlier: Sequence[ScenarioRuns] = ()) -> tuple[Draw, ...]:
    """A batch of these `draws`, with some of those in which the `earlier` candidates failed."""
    failed: list[Draw] = []
    for runs in reversed(earlier):
        drawn = runs.design.drawn(draws)
        for name, limit in _limits_in_draws(runs, draws).items():
            values = drawn.values(name)
            if quantile(values, _SHARE_TO_HOLD) > limit:
                failed += [drawn.draws[k] for k in np.flatnonzero(values > limit)]
    failed = list(dict.fromkeys(failed))
    failed = failed[:: 1 + len(failed) // (BATCH_SIZE // 2)]
    # In a long signal each run takes another piece, and the gain must not rise with the time.
    others = draws.each(BATCH_SIZE - len(failed))
    return *failed, *others[::2], *reversed(others[1::2])


def _continuous_rows(
    place: Place, runs: ScenarioRuns, backoff: Mapping[str, float], costs: Mapping[str, float]
) -> Iterator[RowSource]:
    given = runs.given.continuous
    limits = _limits_to_search(runs, lambda each: _figures(each.continuous), costs)
    # These rows have the closed loop's modes alone, and a logged error has those of linear too.
    if limits and isinstance(given, Response) and runs.scenario.input != "error":
        with suppress(CannotSimulate):  # the verifier still judges it
            yield ContinuousRows(place, runs.case, runs.scenario, limits, backoff, given.rms_until)


def _figures(response: Response | CannotSimulate) -> Mapping[str, Any]:
    if isinstance(response, Response):
        return vars(response.figures)
    return vars(Figures(finding=Outcome.NOT_RUN))


def _is_sampled_only(runs: ScenarioRuns) -> bool:
    """Whether the signal is searched on in sampled runs only."""
    if runs.sampling is None or not runs.given.has_draws:
        return False
    if runs.scenario.input == "error":
        return True
    return signal_periods(runs.scenario, runs.sampling) > _LONGEST_CONTINUOUS_SIGNAL


def _limits_to_search(
    runs: ScenarioRuns,
    figures_of: Callable[[ControllerRuns], Mapping[str, Any]],
    costs: Mapping[str, float] | None,
) -> dict[str, float]:
    """The limits on the figures that the loop as given has. If noise fills the band, no F helps.

    A limit is divided by its factor in `costs`.
    """
    as_given, has_linear = figures_of(runs.given), runs.scenario.refers_to_linear
    linear = figures_of(runs.linear) if runs.linear and has_linear else None
    limits = limits_against(runs.scenario, as_given, linear)
    return {
        name: limit / (costs or {}).get(name, 1)
        for name, limit in limits.items()
        if as_given[name] not in (None, math.inf) and limit < math.inf
    }
