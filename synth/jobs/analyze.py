"""`synth.analyze`: its arguments, checked and converted."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.errors import InputError
from synth.jobs.analysis import Analysis, analysis_for
from synth.jobs.arguments import (
    about_stated,
    as_count,
    as_filter,
    as_trigger,
    or_problem,
    require_choice,
)
from synth.jobs.result import Result
from synth.loop.loop import Loop
from synth.loop.spec import Spec

_MAX_HARMONIC = 20_001


@or_problem
def analyze(
    loop: Loop,
    spec: Spec | None = None,
    filter: Any = None,
    *,
    trigger: Any = None,
    at: ArrayLike | None = None,
    harmonics: Harmonics = "both",
    max_harmonic: int | None = None,
) -> Analysis:
    """The margins, σ₂, Ψ, the peak of |e| and the scenarios of a loop. It judges nothing.

    Parameters
    ----------
    loop : Loop
        The loop, with or without a reset element. A `Problem` may replace `loop` and `spec`.
    spec : Spec, optional
        The specification. Without one, the band is picked around the crossover.
    filter : expression, Block, python-control system or Result, optional
        The filter F. If it is a result, its trigger is used too.
    trigger : expression, Block, python-control system or Result, optional
        The whole C_s, in place of the loop's own.
    at : array_like, optional
        The frequencies in Hz. By default a grid over the band that has a point on each peak.
    harmonics : {"both", "hosidf", "simulated"}
        ``"hosidf"`` leaves the simulation of sines out. The formula is always evaluated.
    max_harmonic : int, optional
        The last harmonic in the formula's sum, to compare with other tools. By default converged.

    Raises
    ------
    InputError, LoopError
        For a loop that is unstable, also if only at its sample rate, the error's ``analysis`` has
        the margins, scenarios and plots, and the simulated σ₂ where resets give a steady state.

    Examples
    --------
    >>> import synth
    >>> analysis = synth.analyze(synth.example("spider"), at=[27.6])
    >>> analysis.sigma2.round(3), analysis.sigma2_simulated.round(3), analysis.resets_per_period
    (array([0.563]), array([0.115]), array([4.]))
    """
    require_choice("harmonics", harmonics, Harmonics)
    if max_harmonic is not None:
        max_harmonic = as_count("max_harmonic", max_harmonic)
        if not 3 <= max_harmonic <= _MAX_HARMONIC:
            raise InputError(f"max_harmonic is {max_harmonic}; give 3 to {_MAX_HARMONIC}.")
    if not (isinstance(loop, Loop) and isinstance(spec, Spec | None)):
        raise InputError(
            "Give a synth.Problem, or a synth.Loop with or without a synth.Spec. "
            "A filter goes after these, or as filter=."
        )
    whole_trigger = as_trigger(filter, trigger)
    # A result that shapes the trigger alone has 1 for a filter.
    unused = filter is None or (isinstance(filter, Result) and whole_trigger and not filter.order)
    block = None if unused else as_filter(filter)
    if loop.reset is None and (block or whole_trigger):
        role = "filter" if block else "trigger"
        raise InputError(f"A {role} needs a reset element; add one, or leave the {role} out.")
    hz = None if at is None else _frequencies(at)
    remarks = about_stated(filter, trigger)
    return analysis_for(
        loop,
        spec,
        block,
        whole_trigger,
        harmonics,
        hz,
        max_harmonic,
        remarks,
        must_be_stable_sampled=True,
    )


def _frequencies(at: ArrayLike) -> Floats:
    try:
        hz = np.array(at, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"at is {at!r}; give frequencies in Hz, as numbers.") from None
    if hz.size == 0 or not np.all((hz > 1e-9) & (hz < 1e12)):
        raise InputError("at must hold frequencies in Hz, from 1e-9 to 1e12.")
    return hz
