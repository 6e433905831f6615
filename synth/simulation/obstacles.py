"""Reasons why the stepper or the rig cannot run a scenario, each with its remedy."""

from dataclasses import replace

import numpy as np

from synth.linear.values import rounded_up
from synth.loop.case import Case
from synth.loop.scenario import Scenario
from synth.simulation.runnable import error_scale
from synth.simulation.signals import least_psd_hz, listed_hz, repeat_time, signal_time

# As shares of the error's size: below the first, rounding errors can keep a run outside its band.
_FINEST_BAND, _SAFE_BAND = 1e-13, 1e-12


def band_too_fine(case: Case, scenario: Scenario) -> str | None:
    """A message if the settling band is as small as the rounding errors, else None."""
    if scenario.within is None:
        return None
    if scenario.within >= _FINEST_BAND * (scale := error_scale(case, scenario)):
        return None
    return (
        f"the band of {scenario.within:g} is as fine as the rounding errors of a run; set within = "
        f"{rounded_up(_SAFE_BAND * scale, 1):g} or more, in the units of y"
    )


def signal_too_long(scenario: Scenario, longest: float) -> str | None:
    """A message if the signal lasts more than the `longest` run, in seconds, else None."""
    if (length := signal_time(scenario)) <= longest:
        return None
    subject = "the signal takes" if scenario.settles else "the signal repeats after"
    remedy = _how_to_shorten(scenario, longest)
    return f"{subject} {length:.3g} s, and at most {longest:.3g} s can be followed; {remedy}"


def _how_to_shorten(scenario: Scenario, longest: float) -> str:
    if scenario.kind == "record":
        return "take a shorter piece of the record"
    if scenario.kind == "move":
        return "give a shorter duration, or take a shorter piece of the move as a record"
    if scenario.kind == "random":
        low, high = (rounded_up(hz, 1) for hz in least_psd_hz(longest))
        return f"let psd start at {low:g} Hz or more, and end at {high:g} Hz or more"
    lowest, hz = rounded_up(1 / longest, 1), listed_hz(scenario)
    if hz.size == 1:
        return f"give the sine a frequency of {lowest:g} Hz or more"
    faster = np.asarray(scenario.sines)[hz >= lowest]
    if faster.size and repeat_time(replace(scenario, sines=faster)) <= longest:
        return f"leave out the sines below {lowest:g} Hz"
    return f"make each frequency a whole multiple of {lowest:g} Hz"
