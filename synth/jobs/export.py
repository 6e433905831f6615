"""A result as a controller runs it: its filters or all of it, verified again in that form."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Floats
from synth.controller.biquads import Tustin, as_rule, inverted
from synth.controller.controller import Controller, as_limits
from synth.controller.iosystem import as_iosystem
from synth.controller.vector import Vector, vector_for
from synth.errors import InputError, positive
from synth.files.exports.formats import write_export
from synth.jobs import export_advice
from synth.jobs.arguments import as_filter, complete_spec
from synth.jobs.result import Result
from synth.jobs.sampled import SampledDesign
from synth.linear.block import Block
from synth.loop.loop import Loop, cases
from synth.loop.margins import thin_margin_warnings
from synth.presentation.text.exports import export_view
from synth.presentation.text.terminal import as_text
from synth.runtime.progress import part
from synth.runtime.threads import one_blas_thread
from synth.simulation.rig.precision import SinglePrecision, response_error, single_precision
from synth.verification import sampling_remarks as adequacy
from synth.verification.checks import Check, Status
from synth.verification.evidence import Terms
from synth.verification.given import GivenLoop
from synth.verification.loop_remarks import about_corners, about_hold

if TYPE_CHECKING:
    import control

_WORST_DOUBLE_ERROR = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Export:
    """The designed filters, or the whole controller, and the findings. Print it for a summary.

    Attributes
    ----------
    sos, sos_inverse : ndarray
        F and F⁻¹ in rows of b0, b1, b2, 1, a1, a2, as for `scipy.signal.sosfilt`. Each row has gain
        1 at 0 Hz, and is the inverse of the same row of the other.
    sos_trigger : ndarray or None
        The whole C_s in such rows, if one was designed.
    controller, test_vector
        None unless the whole controller was asked for. ``controller.run(error)`` gives its output
        from rest and ``controller.faults(error)`` the samples that it could not use; `test_vector`
        has a short `error` and the `actuator` that belongs to it.
    status : Status
        ``"met"``, and `met` true, only if the result was met and what is exported is too.
    sample_rate, prewarp
        In Hz.
    sigma2_peak, sigma2_peak_hz, requirements
        As in `Result`, in double precision: with the discrete filters, or from the rig's runs.
    single_precision, rows_in_single
        The relative `response_error` and `round_off` in 32-bit floats, and whether that is
        `adequate`: for the controller if there is one, and for the rows of `sos` and the like.
    advice, doubts, warnings, notes : tuple of str
    result : Result
    """

    status: Status
    sos: Floats
    sos_inverse: Floats
    sos_trigger: Floats | None
    controller: Controller | None
    test_vector: Vector | None
    sample_rate: float
    prewarp: float | None
    sigma2_peak: float
    sigma2_peak_hz: float
    requirements: tuple[Check, ...]
    single_precision: SinglePrecision
    advice: tuple[str, ...]
    doubts: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    result: Result
    rows_in_single: SinglePrecision

    @property
    def met(self) -> bool:
        return self.status is Status.MET

    def __repr__(self) -> str:
        return as_text(export_view(self))

    def save(self, path: str | PathLike[str]) -> None:
        """Write JSON, CSV, a MATLAB script or a C99 header, by the suffix: .json, .csv, .m, .h.

        With a controller, a name that ends in ``_controller.m`` gives the MATLAB function, and one
        that ends in ``_test_vector.csv`` the test vector.
        """
        write_export(Path(path), self)

    def to_control(self) -> "control.NonlinearIOSystem":
        """The whole controller as a discrete python-control system, from "e" to "u"."""
        if self.controller is None:
            raise InputError("This export has only the filters; export with controller=True.")
        return as_iosystem(self.controller)


def export(
    result: Result,
    sample_rate: float | None = None,
    *,
    prewarp: float | None = None,
    controller: bool = False,
    limits: ArrayLike | None = None,
    add_hold: bool = False,
) -> Export:
    """Discretise a result by Tustin's rule, and judge the specification again.

    Parameters
    ----------
    result : Result
    sample_rate : float, optional
        In Hz. By default the problem's.
    prewarp : float, optional
        The frequency in Hz at which the designed filters equal the continuous ones.
    controller : bool
        Export all from error to actuator, and judge it by its runs on the rig of `simulate`.
    limits, add_hold
        For the whole controller, as in `simulate`.

    Raises
    ------
    InputError
        If the band reaches above Nyquist, or the rate is too high for the rig. A bound that is
        missed is no error: see `Export.status`.

    Examples
    --------
    >>> import synth
    >>> problem = synth.example("spider")
    >>> notch = "notch(27.5, 6.79, 2.38)"
    >>> result = synth.verify(problem.loop, problem.spec, notch, harmonics="hosidf")
    >>> sampled = synth.export(result, 10_000)
    >>> sampled.met, sampled.sos.shape, round(100 * sampled.sigma2_peak, 2)
    (True, (1, 6), 11.4)
    """
    if not isinstance(result, Result):
        raise InputError(
            "Give a Result, from synth.design or synth.load_result; synth.verify makes one of a "
            "filter of your own."
        )
    if not controller and (limits is not None or add_hold):
        raise InputError(
            "Limits and an added hold are for the whole controller; add --controller, or in "
            "Python controller=True."
        )
    loop, filter = result.problem.loop, as_filter(result)
    spec = complete_spec(loop, result.problem.spec)
    rule = _rule(loop.sample_rate if sample_rate is None else sample_rate, prewarp, spec.band[1])
    _require_representable(filter, rule)
    with one_blas_thread():
        sampled = SampledDesign(
            given=GivenLoop(loop, spec),
            terms=Terms(spec, result.problem.design.get("harmonics", "both")),
            filter=filter,
            trigger=result.trigger,
            tight_hz=export_advice.tight_hz(result),
            rule=rule,
            whole=controller,
            limits=as_limits(limits),
            add_hold=add_hold,
        )
        return _export(result, sampled)


def _export(result: Result, sampled: SampledDesign) -> Export:
    rule, spec, loop = sampled.rule, sampled.terms.spec, sampled.given.loop
    with part(0.6, "Verifying the discrete filters"):
        is_met = not sampled.failed
    with part(0.05, "Checking single precision"):
        single = of_rows = single_precision(sampled.filter, rule, spec.band, sampled.sos_trigger)
    notes = result.notes
    # These doubts of the result were for the problem's sample rate.
    outdated = about_hold(loop, loop.sample_rate, result.margins[0])
    outdated += about_corners(sampled.evidence.tuned, loop.sample_rate)
    doubts = [one for one in result.doubts if one not in outdated]
    doubts += adequacy.about_corners(sampled.evidence.tuned, rule)
    warnings = adequacy.about_damping(sampled.filter, rule, spec.min_damping)
    if sampled.whole:
        with part(0.25 if is_met else 0.03):
            single = sampled.rig_verdict.single_precision
        with part(0.1 if is_met else 0, "Running the load step and large steps"):
            doubts += sampled.rig_verdict.doubts
        warnings += sampled.rig_verdict.warnings
        notes = (sampled.rig_verdict.what_was_run, *notes)
        warnings += adequacy.about_given_rates(loop, rule.sample_rate)
        warnings += adequacy.about_delay(sampled.controller)
        warnings += adequacy.about_precision(single, "the controller", "run it in double")
    else:
        doubts += map(str, about_hold(loop, rule.sample_rate, result.margins[0]))
        warnings += _about_other_rate(loop, rule.sample_rate)
        warnings += adequacy.about_rate(cases(loop), result.margins, rule)
        warnings += adequacy.about_precision(
            single,
            "F or F⁻¹" if result.trigger is None else "the filters",
            "these rows lose corners far below the sample rate. Run them in double precision, or "
            "export with --controller, whose sections keep them",
        )
    outdated += thin_margin_warnings(result.margins)  # told with the design, and no news here
    warnings += [one for one in result.warnings if one not in outdated]
    with part(1):
        advice = export_advice.advice(result, sampled)
    peak = sampled.peak
    return Export(
        status=Status.NOT_MET if result.met and not is_met else result.status,
        sos=sampled.discrete.sos,
        sos_inverse=inverted(sampled.discrete.sos),
        sos_trigger=sampled.sos_trigger,
        controller=sampled.controller if sampled.whole else None,
        test_vector=vector_for(sampled.controller) if sampled.whole else None,
        sample_rate=rule.sample_rate,
        prewarp=rule.prewarp,
        sigma2_peak=peak.sigma2,
        sigma2_peak_hz=peak.hz,
        requirements=tuple(sampled.checks),
        single_precision=single,
        advice=tuple(advice),
        doubts=tuple(doubts),
        warnings=tuple(dict.fromkeys([*warnings, *doubts])),
        notes=notes,
        result=result,
        rows_in_single=of_rows,
    )


def _about_other_rate(loop: Loop, sample_rate: float) -> list[str]:
    if not adequacy.about_given_rates(loop, sample_rate):
        return []
    return [
        f"The controller has blocks that were given in discrete time at {loop.sample_rate:.10g} "
        f"Hz, and this export is for {sample_rate:.10g} Hz. Export at the blocks' rate, or with "
        "--controller, which resamples those blocks too."
    ]


def _rule(sample_rate: float | None, prewarp: float | None, band_top: float) -> Tustin:
    if sample_rate is None:
        raise InputError("The problem has no sample_rate; give the controller's sample rate in Hz.")
    rate = positive("sample_rate", sample_rate)
    if rate < 2 * band_top:
        raise InputError(
            f"The sample rate, {rate:g} Hz, is too low: the band reaches {band_top:g} Hz, above "
            f"its Nyquist frequency. Sample at {2 * band_top:g} Hz or more, or narrow the band "
            "and design again."
        )
    return as_rule(rate, prewarp)


def _require_representable(filter: Block, rule: Tustin) -> None:
    with np.errstate(all="ignore"):
        error = response_error(filter, rule, np.float64)
    if not error <= _WORST_DOUBLE_ERROR:
        raise InputError(
            f"At {rule.sample_rate:g} Hz even double precision cannot hold F's corners; "
            "give a sample rate nearer to them, in Hz, and prewarp well below Nyquist."
        )
