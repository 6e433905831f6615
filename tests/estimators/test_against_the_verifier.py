"""Every estimator, on every figure that it knows and with every sensor, against the verifier.

The verifier measures a figure. The estimator must then find a limit a little above it kept, and a
limit a little below it missed.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from cases import SMALL_TUNING, sampled, spider_with

import synth
from synth.estimators.controllers.estimator import ControllerEstimator
from synth.estimators.controllers.figures import ESTIMATES_BY_FIGURE
from synth.estimators.controllers.model import CaseModel
from synth.estimators.filters.around import AroundElement
from synth.estimators.filters.estimator import CORRECTED_FIGURES, ROWS_BY_FIGURE, FilterEstimator
from synth.estimators.filters.place import NO_RESERVE, Scoring
from synth.estimators.filters.table import table_of
from synth.estimators.filters.trigger import InTrigger
from synth.estimators.filters.trigger_rows import TRIGGER_FIGURES
from synth.families.builtin import FREEFORM
from synth.families.controllers import ControllerSpace, FactorParts
from synth.families.space import space_of
from synth.jobs.arguments import complete_spec
from synth.jobs.tuning_problem import TuningProblem
from synth.linear.expression import parse
from synth.loop.factor import Factor
from synth.loop.scenario import LIMIT_KEYS
from synth.loop.spec import Room, room_for
from synth.optimisers.slsqp import scored
from synth.requirements import constraint_of, constraints_under, judge
from synth.search.controllers.refinement import tuned_design
from synth.verification.evidence import Terms
from synth.verification.given import GivenLoop

SENSORS = {
    "perfect": synth.Sensor(),
    "noise": synth.Sensor(noise=0.019),
    "encoder": synth.Sensor(quantum=0.3),
    "both": synth.Sensor(noise=0.019, quantum=0.05),
}
FLOOR, STEP = synth.load_problem(SMALL_TUNING).spec.scenarios
SCENARIOS = [
    replace(FLOOR, rms_error_max="1x"),
    replace(STEP, within=2, **dict.fromkeys(LIMIT_KEYS.values(), "1x")),
]
# No check has these as its figure: they are a bound on the roots, and a limit of the search's own.
WITHOUT_A_CHECK = {"roots_over_room", "low_gain"}
TOLERANCE = defaultdict(lambda: 0.05, sigma2_over_bound=0.1, settling_time=0.2)


def disagreements(verdict, constraints, is_kept):
    """By figure, the limits near the verifier's value that the estimator judges wrongly."""
    shares = defaultdict(float)
    for check in verdict.checks:
        if (each := constraint_of(check, constraints)) and each.figure not in WITHOUT_A_CHECK:
            shares[each] = max(shares[each], check.utilisation)
    wrong = {each.figure: [] for each in shares}
    for each, share in shares.items():
        for room in (1 + TOLERANCE[each.figure], 1 / (1 + TOLERANCE[each.figure])):
            side, power = ("at_least", -1) if each.is_minimum else ("at_most", 1)
            limit = replace(each.limit, value=each.limit.value * (share * room) ** power)
            if is_kept(replace(each, **{side: limit})) != (room > 1):
                wrong[each.figure].append((each.scenario and each.scenario.name, room))
    return wrong


@pytest.mark.long
@pytest.mark.parametrize("sensor", ["continuous", *SENSORS])
@pytest.mark.parametrize("shape", ["filter", "trigger"])
def test_the_estimator_of_filters(shape, sensor):
    sampling = {"sample_rate": 10_000, "sensor": SENSORS[sensor]} if sensor in SENSORS else {}
    loop = spider_with(crossover=100, **sampling)
    spec = complete_spec(loop, synth.Spec(band=(10, 100), sigma2_max=0.15, scenarios=SCENARIOS))
    given, terms = GivenLoop(loop, spec), Terms(spec, "both", room=room_for(spec, loop.sample_rate))
    if shape == "filter":
        place = AroundElement(given, table_of([given.cases[0].case], spec, "both"))
        block = parse("notch(27.5, 6.79, 2.38)")
    else:
        place, block = InTrigger.of(given, terms), parse("leadlag(100, 130) * leadlag(700, 500)")
    space = space_of(FREEFORM, 2, terms.room, {})
    point, evidence = space.nearest(block), place.evidence(block, terms)

    def is_kept(constraint):
        # A trigger's true σ₂ and peak of |e| have an estimate only after a first verdict.
        is_corrected = shape == "trigger" and constraint.figure in CORRECTED_FIGURES
        here = place.corrected(block, evidence) if is_corrected else place
        scoring = Scoring(here, terms, NO_RESERVE, None, defaultdict(float))
        return scored(FilterEstimator([constraint], scoring), space, point).feasible

    constraints = constraints_under(terms, has_resets=True, has_trigger=True)
    unchanged = {"jump_gain"} if shape == "trigger" else TRIGGER_FIGURES.keys()
    constraints = [each for each in constraints if each.figure not in unchanged]
    figures = ROWS_BY_FIGURE.keys() - unchanged - WITHOUT_A_CHECK
    assert disagreements(judge(evidence), constraints, is_kept) == {name: [] for name in figures}


@pytest.mark.long
@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("kind", ["linear", "reset"])
def test_the_estimator_of_controllers(small, kind, sensor):
    """The linear controller runs around a measurement, which has one figure more."""
    space, lift = ControllerSpace(100, 5000, Room(2, 1250, 0.05)), (27, 0.6, 15, 0.3)
    small.loop.sensor = SENSORS[sensor]
    if kind == "linear":
        data = sampled(small.loop.plants[0], np.geomspace(1, 2000, 300))
        scatter = np.random.default_rng(0).normal(0, 0.01, (300, 2)) @ [1, 1j]
        small.loop.plant = synth.Measured(data.frequency_hz, data.response * (1 + scatter))
        point = space.point(FactorParts(1.1, (lift, (300, 1.5, 280, 0.9))))
        absent = {"sigma2_over_bound", "noise_gain", "jump_gain", "gain_range_db"}
    else:
        space, absent = replace(space, with_resets=True, with_filter=True), {"data_reliance"}
        point = space.point(FactorParts(0.9, (lift,), (60, 200, 90, 0.4, 0), (30, 0.3, 35, 0.5)))
    task = TuningProblem(small.loop, replace(small.spec, scenarios=SCENARIOS), "floor")
    given = tuned_design(task.given, Factor(), task.goal).verdict.evidence
    tuned = tuned_design(task.given, space.factor(point), task.goal)
    models = [CaseModel(task.given.cases[0].case, task.given.sampling)]
    # σ₂ has narrow peaks near fractions of the sample rate, which the verifier points out.
    also_hz = np.array([tuned.verdict.peak.hz] if kind == "reset" else [])

    def survey(constraint):
        no_backoff = defaultdict(float)
        estimator = ControllerEstimator(given, task.goal, [constraint], models, no_backoff, also_hz)
        return estimator.survey(space, point)

    constraints = constraints_under(given.terms, has_resets=True, has_trigger=False)
    constraints = [each for each in constraints if each.figure not in absent]
    found = disagreements(tuned.verdict, constraints, lambda each: survey(each).worst_miss <= 0)
    figures = ESTIMATES_BY_FIGURE.keys() - absent - WITHOUT_A_CHECK
    assert found == {name: [] for name in figures}
    assert survey(constraints[0]).goal == pytest.approx(tuned.objective, rel=0.05)
