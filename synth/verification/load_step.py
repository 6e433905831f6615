"""The error after a unit step of a load at the plant's input, and how large it may be."""

import math
from dataclasses import replace

import numpy as np

from synth.arrays import Floats
from synth.loop.scenario import Allowance
from synth.simulation.rig.rig import Rig, Signals
from synth.simulation.rig.sines import MOST_SETTLING
from synth.simulation.settling import FEWEST_STEPS
from synth.verification.controller_figures import ControllerFigures

# A factor is on at least this share of the peak, so that "1.05x linear" allows 0.3 % of it.
_LEAST_SHARE = 0.003 / 1.05


def load_step_errors(design: ControllerFigures, linear: ControllerFigures) -> tuple[Floats, Floats]:
    """The error in each sample under both controllers, without noise; infinite where a run fails.

    Models of one measurement differ by more than the late error that is allowed. So both run around
    the model for `linear`, unless the design is unstable around that one.
    """
    if not (design.runs_on_rig and linear.runs_on_rig):
        return np.array([math.inf]), np.array([math.inf])
    loops = design.sweep.loop, linear.sweep.loop
    transient = max(loop.transient(["design"]) for loop in loops)
    samples = int(np.clip(transient, FEWEST_STEPS, MOST_SETTLING))
    ours, theirs = design.sweep.rig, linear.sweep.rig
    if (around_theirs := replace(ours, plant=theirs.plant)).stable_without_resets:
        ours = around_theirs
    return load_step_error(ours, samples), load_step_error(theirs, samples)


def load_step_error(rig: Rig, samples: int) -> Floats:
    error = rig.run(Signals(force=np.ones(samples))).error
    return np.pad(error, (0, samples - error.size), constant_values=math.inf)


def allowed_error(limit: Allowance, of_linear: Floats) -> Floats:
    """The most that |e| may be in each sample. A factor is on the most of `linear` from then on."""
    if not limit.relative:
        return np.full(of_linear.size, limit.value)
    from_then_on = np.maximum.accumulate(abs(of_linear)[::-1])[::-1]
    return limit.value * np.maximum(from_then_on, _LEAST_SHARE * from_then_on[0])
