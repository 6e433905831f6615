"""The limits on how the true loop follows steps, moves and other signals."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from synth.loop.scenario import LIMIT_KEYS, Scenario
from synth.loop.sensor import PERFECT_SENSOR
from synth.loop.spec import Spec
from synth.requirements.estimates.batch import signal_periods
from synth.requirements.estimates.batch_rows import BATCH_SIZE, BatchRows
from synth.requirements.estimates.evaluation import RowSource, stacked
from synth.requirements.estimates.place import NO_RESERVE, Place, Reserve, Scoring
from synth.requirements.estimates.scenario_rows import GAIN_STEP, ScenarioRows
from synth.requirements.requirement import OVERCORRECTION, Requirement
from synth.runtime.threads import parallel_map
from synth.simulation.controller_runs import Response
from synth.simulation.draws import NOMINAL, Draw, Draws, Stream, quantile
from synth.simulation.figures import FIGURE_NAMES, scenario_figure
from synth.simulation.outcome import CannotSimulate
from synth.simulation.scenarios import ScenarioFindings, ScenarioRuns, limits_against, with_step
from synth.verification.checks import Check
from synth.verification.evidence import Evidence

# At the optimum a lobe touches the settling band. This share of the band allows for a finer step.
_SETTLING_BACKOFF, _OTHER_BACKOFF = 0.03, 0.004
# Settling jumps by a whole lobe, so its miss does not show how far the lobe left the band.
_SETTLING_GROWTH = 2.0
# So that nine of ten fresh draws keep a limit, a candidate must keep it in this share of its own.
# A factor is on a figure of the loop as given that is somewhat below its ninth decile.
_SHARE_TO_HOLD, _SHARE_AS_GIVEN = 0.97, 0.86
_ENOUGH_DRAWS = 50
# The continuous loop explores for the sampled one, and for the draws, in a band this much narrower.
_EXPLORING_MARGIN = 0.15
# In periods of the crossover. A longer signal takes too long to search on in the continuous loop.
_LONGEST_CONTINUOUS_SIGNAL = 500


class ScenarioLimits(Requirement):
    """The limits on the scenarios' figures. They are not convex: the reset instants depend on F."""

    name = "scenarios"
    soft = True

    @property
    def labels(self) -> Mapping[str, str]:
        return FIGURE_NAMES

    def needs_simulation(self, spec: Spec) -> bool:
        return any(scenario.limits for scenario in spec.scenarios)

    def needs_batches(self, scoring: Scoring) -> bool:
        on_first_plant = (scoring.place.given.runs(s)[0] for s in _with_limits(scoring.terms.spec))
        return any(
            runs.is_sampled
            or _is_long(runs)
            or (scoring.reserve.for_draws and runs.scenario.settles)
            for runs in on_first_plant
        )

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        for scenario in _with_limits(evidence.spec):
            for found in evidence.findings(scenario):
                yield from _checks(found)

    def measure_candidate(self, evidence: Evidence, reserve: Reserve) -> Iterator[Check]:
        """The checks with a margin, in other draws than those of the verifier."""

        def checks(runs: ScenarioRuns) -> list[Check]:
            if not _can_be_searched_on(runs):
                return []
            found = [] if runs.has_sensor else list(_checks(runs.findings))
            for draws in _draws_to_hold(runs, reserve):
                found += _checks_in_draws(runs, draws)
            return found

        every = (runs for each in _with_limits(evidence.spec) for runs in evidence.runs(each))
        return itertools.chain.from_iterable(parallel_map(checks, every))

    def rows(self, scoring: Scoring) -> RowSource | None:
        given = scoring.place.given
        sources: list[RowSource] = []
        peaks = [case.margins.sensitivity_peak for case in given.cases]
        # A coarse scorer has only the first plant, and the one that is nearest to instability.
        wanted = {0, peaks.index(max(peaks))} if scoring.coarse else range(len(peaks))
        for scenario in _with_limits(scoring.terms.spec):
            for index, runs in enumerate(given.runs(scenario)):
                if index in wanted and _can_be_searched_on(runs):
                    earlier = [found.runs(scenario)[index] for found in scoring.earlier]
                    if scoring.coarse:
                        sources += _coarse_rows(scoring, runs)
                    else:
                        sources += _fine_rows(scoring, runs, earlier)
        if not sources:
            return None
        return lambda evaluation: stacked([rows(evaluation) for rows in sources])

    def first_backoff(self) -> dict[str, float]:
        return dict.fromkeys(self.labels, _OTHER_BACKOFF) | {"settling_time": _SETTLING_BACKOFF}

    def back_off(self, backoff: dict[str, float], missed: Check) -> None:
        if missed.name == "settling_time":
            backoff[missed.name] *= _SETTLING_GROWTH
        else:  # twice, since half of a back-off is slack
            backoff[missed.name] += 2 * OVERCORRECTION * math.log(min(missed.utilisation, 2))

    def format_value(self, check_name: str, value: float) -> str:
        return scenario_figure(check_name, value)

    def failure(self, missed: Check, where: str) -> str:
        if math.isfinite(missed.achieved):
            return super().failure(missed, where)
        why = "the scenario's finding says why"
        if missed.name == "actuator_peak":
            why += ", unless post has more zeros than poles and needs a lowpass"
        return f"There is no {self.labels[missed.name]}{where}; {why}."

    @staticmethod
    def loosened(spec: Spec, missed: Iterable[Check], factor: float) -> Spec:
        """A copy of `spec` with the limits of these checks multiplied by `factor`."""
        scenarios = {scenario.name: scenario for scenario in spec.scenarios}
        for check in missed:
            scenario = scenarios[check.scenario or ""]
            limit = scenario.limits[check.name]
            looser = replace(limit, value=float(f"{factor * limit.value:.3g}"))
            change: dict[str, Any] = {LIMIT_KEYS[check.name]: looser}
            scenarios[scenario.name] = replace(scenario, **change)
        return replace(spec, scenarios=tuple(scenarios.values()))


class Settles(Requirement):
    """The rule that every scenario comes to rest, with or without limits. Listed if it fails."""

    name, label = "settles", "coming to rest"

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        for scenario in with_step(evidence.spec.scenarios):
            for found in evidence.findings(scenario):
                if found.finding.never_rests:
                    yield Check(self.name, math.inf, math.inf, None, found.plant, scenario.name)

    def measure_candidate(self, evidence: Evidence, reserve: Reserve) -> Iterable[Check]:
        return ()

    def format_value(self, check_name: str, value: float) -> str:
        return "–"

    def failure(self, missed: Check, where: str) -> str:
        return (
            f"The loop does not come to rest{where}. No F changes that, since F cancels once the "
            "input is over; the controller itself has to be retuned."
        )


def _with_limits(spec: Spec) -> list[Scenario]:
    return [scenario for scenario in spec.scenarios if scenario.limits]


def _checks(found: ScenarioFindings) -> Iterator[Check]:
    for name, asked in limits_against(found.scenario, vars(found.given)).items():
        achieved = getattr(found, name)
        achieved = math.inf if achieved is None else achieved
        yield Check(name, asked, achieved, None, found.plant, found.name)


def _can_be_searched_on(runs: ScenarioRuns) -> bool:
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


def _as_given(runs: ScenarioRuns, draws: Draws) -> dict[str, float]:
    """The figures with a limit of the loop as given, a little below their ninth decile."""
    drawn = runs.given.drawn(draws)
    return {name: quantile(drawn.values(name), _SHARE_AS_GIVEN) for name in runs.scenario.limits}


def _checks_in_draws(runs: ScenarioRuns, draws: Draws) -> Iterator[Check]:
    # Without a design there is nothing to be lucky with, and "1x" must hold.
    share = _SHARE_AS_GIVEN if runs.design is runs.given else _SHARE_TO_HOLD
    for name, asked in _limits_to_search(runs.scenario, _as_given(runs, draws)).items():
        design, given = (each.drawn(draws).values(name) for each in (runs.design, runs.given))
        achieved = quantile(design, share)
        if design.size < _ENOUGH_DRAWS and not draws.gain_spread and 0 < achieved < math.inf:
            # Too few for a quantile. The verifier's runs may lie as far again beyond the worst.
            limit = runs.scenario.limits[name]
            shares = [
                x / (limit.against(y) or math.nan) for x, y in zip(design, given, strict=True)
            ]
            achieved = asked * float(np.nan_to_num(2 * np.max(shares) - np.median(shares), nan=2))
        yield Check(name, asked, achieved, None, runs.case.name, runs.scenario.name)


def _coarse_rows(scoring: Scoring, runs: ScenarioRuns) -> Iterator[RowSource]:
    """The rows of the continuous loop alone, which are smooth and quick enough to explore with."""
    backoff = dict(scoring.backoff)
    if scoring.reserve.for_draws or runs.is_sampled:
        backoff["settling_time"] += _EXPLORING_MARGIN
    # With noise, a steady state of the continuous loop says too little to be worth its time.
    if not (_is_long(runs) or (runs.has_sensor and not runs.scenario.settles)):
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
        (_batch_draws(draws, earlier), _as_given(runs, draws))
        for draws in _draws_to_hold(runs, reserve)
    ]
    if not (runs.is_sampled or _is_long(runs)):
        yield from _continuous_rows(scoring.place, runs, backoff, costs)
    elif runs.given.has_draws and not runs.has_sensor:
        # Slightly different gains keep the optimum away from a place where a reset appears.
        nominal = Draws(PERFECT_SENSOR, GAIN_STEP, Stream.SEARCH, BATCH_SIZE)
        batches.append(((NOMINAL, *_batch_draws(nominal)[1:]), vars(runs.findings.given)))
    for draws, as_given in batches:
        if limits := _limits_to_search(runs.scenario, as_given, costs):
            yield BatchRows(scoring.place, runs.given, draws, limits, as_given, backoff)


def _costs_of_draws(scoring: Scoring, runs: ScenarioRuns) -> dict[str, float]:
    """The factor by which the standard draws take the loop as given nearer to each limit.

    A design will lose about as much. The settling time is left out, since it jumps.
    """
    if not (scoring.reserve.for_draws and (draws := runs.standard_draws(Stream.SEARCH))):
        return {}
    nominal, costs = vars(runs.findings.given), {}
    nominal_limits = limits_against(runs.scenario, nominal)
    for name, limit in _limits_to_search(runs.scenario, _as_given(runs, draws)).items():
        in_draws = quantile(runs.given.drawn(draws).values(name), _SHARE_TO_HOLD)
        if name != "settling_time" and nominal[name] and limit:
            costs[name] = (in_draws / limit) / (nominal[name] / nominal_limits[name])
    return {name: cost for name, cost in costs.items() if 1 < cost < math.inf}


def _batch_draws(draws: Draws, earlier: Sequence[ScenarioRuns] = ()) -> tuple[Draw, ...]:
    """A batch of these `draws`, with some of those in which the `earlier` candidates failed."""
    failed: list[Draw] = []
    for runs in reversed(earlier):
        drawn = runs.design.drawn(draws)
        for name, limit in _limits_to_search(runs.scenario, _as_given(runs, draws)).items():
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
    as_given = vars(given.figures) if isinstance(given, Response) else None
    if as_given and (limits := _limits_to_search(runs.scenario, as_given, costs)):
        with suppress(CannotSimulate):  # the verifier still judges it
            yield ScenarioRows(place, runs.case, runs.scenario, limits, backoff)


def _is_long(runs: ScenarioRuns) -> bool:
    """Whether the signal is searched on in pieces only."""
    if runs.sampling is None or not runs.given.has_draws:
        return False
    return signal_periods(runs.scenario, runs.sampling) > _LONGEST_CONTINUOUS_SIGNAL


def _limits_to_search(
    scenario: Scenario, as_given: Mapping[str, Any], costs: Mapping[str, float] | None = None
) -> dict[str, float]:
    """The limits on the figures that the loop as given has. If noise fills the band, no F helps.

    A limit is divided by its factor in `costs`.
    """
    limits = limits_against(scenario, as_given)
    has_figure = (name for name in limits if as_given[name] not in (None, math.inf))
    return {name: limits[name] / (costs or {}).get(name, 1) for name in has_figure}
