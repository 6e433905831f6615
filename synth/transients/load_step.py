"""The step of a load at the plant's input, which every reset loop is tried with.

A loop that follows a step of the reference can still swing for ever under a constant load, as
where its trigger blocks a constant, or where only a reset state can hold the load.
"""

from dataclasses import replace

import numpy as np

from synth.model.case import Case
from synth.model.scenario import DEFAULT_BAND, Scenario
from synth.transients.figures import Finding, Trace
from synth.transients.runnable import error_scale

_UNIT_LOAD = Scenario(name="load step", input="disturbance")
_POSSIBLE_BANDS = 1e-100, 1e100


def load_step(case: Case) -> Scenario:
    """A unit load. Its band is a share of the error that it causes, so that units do not matter."""
    band = np.clip(DEFAULT_BAND * error_scale(case, _UNIT_LOAD), *_POSSIBLE_BANDS)
    return replace(_UNIT_LOAD, within=float(f"{band:.0e}"))


def is_load_step(scenario: Scenario) -> bool:
    return scenario.kind == "step" and scenario.input == "disturbance"


def how_it_fails(scenario: Scenario, finding: Finding, trace: Trace | None = None) -> str:
    """The sentences on a load step after which the loop never comes to rest.

    The `trace` of the whole run adds the size of the swing.
    """
    what = finding.clause
    if trace and finding is Finding.NEVER_SETTLES:
        swing = np.ptp(trace.error[trace.time >= trace.time[-1] / 4])
        what += f": for a load of 1 the error keeps swinging, by {swing:.3g} from peak to peak"
    return (
        f"Under a constant load at the plant's input {what}. No F changes that. To see it, add a "
        '[[scenario]] with signal = "step", input = "disturbance" and '
        f"within = {scenario.within:g}."
    )
