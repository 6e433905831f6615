"""A loop in the form that can run in time: models only, with all its delay behind the plant."""

from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Complexes, Floats
from synth.linear.block import Block, without_delay
from synth.linear.grids import log_grid
from synth.linear.measured import Measured
from synth.linear.sections import S
from synth.loop.case import Case
from synth.loop.reset import resolvent
from synth.loop.scenario import Scenario, ScenarioInput
from synth.simulation.fitting import fitted_model
from synth.simulation.outcome import CannotSimulate
from synth.simulation.signals import final_value, signal_at, signal_time

# The columns of `to_signals`; the reset states follow the trigger.
ERROR, ACTUATOR, TRIGGER = range(3)


@dataclass(frozen=True, eq=False)
class Runnable:
    """A loop that is ready to simulate. `case` has `plant` as its plant and no offset.

    Moving the controller's delay behind the plant delays a disturbance's response by `moved_delay`.
    """

    case: Case
    plant: Block
    moved_delay: float

    @property
    def has_actuator(self) -> bool:
        """Whether the actuator signal is finite. An improper `post` puts impulses in it."""
        return self.case.post.relative_degree >= 0

    def start(self, input: ScenarioInput) -> float:
        """The true time at which a run of this form starts."""
        return -self.moved_delay if input == "disturbance" else 0.0


def with_model(case: Case, fitted_for: Case | None = None) -> Case:
    """`case`, with a measured plant replaced by the model for its own loop or `fitted_for`."""
    if not isinstance(case.plant, Measured):
        return case
    if (fit := fitted_model(fitted_for or case)) is None:
        raise CannotSimulate(
            "no causal model near the data gives a stable loop; check the sign of their phase, "
            "average more, or give the plant as an expression"
        )
    return replace(case, plant=fit.model, unfiltered=None)


def runnable(case: Case) -> Runnable:
    """`case` ready to run in time. Raises `CannotSimulate`, with cause and remedy, if it cannot."""
    case = with_model(case)
    assert isinstance(case.plant, Block)
    moved_delay = case.pre.delay + case.post.delay
    plant = case.plant * case.offset * Block(delay=moved_delay)
    if plant.delay < 0:
        plant = without_delay(plant) * _lead_for(-plant.delay)
    pre, post = without_delay(case.pre), without_delay(case.post)
    parts = pre, case.reset, case.parallel, post, case.trigger
    linear = without_delay(case.linear) if case.linear else None
    case = Case(case.name, plant, Block(), *parts, linear=linear)
    _require_causal(case, plant)
    return Runnable(case, plant, moved_delay)


def as_reference(case: Case, input: ScenarioInput, s: Complexes) -> Complexes:
    """The response from the input to the reference that would give the same sensed error."""
    if input == "disturbance":
        return -case.plant(s) * case.offset(s)
    if input == "error":
        assert case.linear is not None
        return 1 + case.plant(s) * case.offset(s) * case.linear(s)
    return np.full(s.shape, -1 if input == "noise" else 1, complex)


def to_signals(case: Case, input: ScenarioInput, s: Complexes) -> Complexes:
    """The base-linear responses from the input to the error, actuator, trigger and each state."""
    sensed = as_reference(case, input, s) / (1 + case.base_linear(s))
    inner, reset = case.pre(s) * sensed, case.reset
    return np.column_stack(
        [
            sensed + (1 if input == "noise" else 0),
            inner * (reset.base_linear(s) + case.parallel(s)) * case.post(s),
            inner * case.trigger(s),
            inner[:, None] * resolvent(reset.A, reset.B, s),
        ]
    )


def static_gains(case: Case, input: ScenarioInput) -> Floats:
    """`to_signals` at s = 0. It holds for the reset loop too, which has no resets at rest."""
    slow = 2 * np.pi * case.span[0] * np.array([1e-6, 1e-7], complex)
    near, nearer = to_signals(case, input, slow).real
    # Extrapolated to s = 0, and exactly zero where an integrator makes it so.
    return np.where(abs(nearer) < abs(near) / 2, 0, nearer + (nearer - near) / 9)


def final_error(case: Case, scenario: Scenario) -> float:
    """The steady-state value of the error."""
    return final_value(scenario) * float(static_gains(case, scenario.input)[ERROR]) or 0.0


def final_errors(case: Case, scenario: Scenario) -> np.poly1d:
    """The final error as a function of a factor on the plant that is close to 1."""
    if not final_error(case, scenario):
        return np.poly1d([0.0])
    gains = np.linspace(0.96, 1.04, 5)
    errors = [final_error(replace(case, plant=case.plant * gain), scenario) for gain in gains]
    return np.poly1d(np.polyfit(gains, errors, gains.size - 1))


def error_scale(case: Case, scenario: Scenario) -> float:
    """The size of the signal, times the largest gain from it to the error."""
    size = abs(signal_at(scenario, signal_time(scenario) * np.linspace(0, 1, 200) ** 2)).max()
    if scenario.record:
        size = abs(scenario.amplitude * scenario.record.value).max()
    s = 2j * np.pi * log_grid(*case.span, 0.5)
    with np.errstate(all="ignore"):  # a point may fall on an undamped pole
        gains = abs(to_signals(case, scenario.input, s)[:, ERROR])
    return float(size * gains[np.isfinite(gains)].max())


def _require_causal(case: Case, plant: Block) -> None:
    forward = plant.relative_degree + case.post.relative_degree
    to_trigger = case.pre.relative_degree + case.trigger.relative_degree
    degrees = {
        "pre": case.pre.relative_degree,
        "parallel": case.parallel.relative_degree,
        "trigger": to_trigger,
        "the plant": plant.relative_degree,
        "post" if case.resets else "the controller": forward,
    }
    for role, degree in degrees.items():
        if degree < 0:
            raise CannotSimulate(f"{role} has more zeros than poles; add a lowpass to it")
    for role, block in (("parallel", case.parallel), ("trigger", case.trigger)):
        if block.delay:
            raise CannotSimulate(f"{role} has a delay of its own; put a lowpass in its place")
    if case.resets and forward + to_trigger == 0:
        raise CannotSimulate("the trigger jumps at each reset; add a lowpass to post")


def _lead_for(advance: float) -> Block:
    """exp(advance · s) to second order, for a corner that takes delay out of a fitted model."""
    x = S * advance
    return (1 + 2 * x + 1.75 * x * x) / (1 + x / 2) ** 2
