"""Export of a result: its filters or the whole controller, discretised and verified again."""

import copy
import shlex
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from synth.controller.biquads import Tustin, as_rule, inverted
from synth.controller.controller import as_limits
from synth.controller.iosystem import as_iosystem
from synth.controller.vector import vector_for
from synth.errors import InputError, SynthError, positive
from synth.files.exports.formats import write_export
from synth.files.problem_changes import changed_settings
from synth.jobs import export_advice
from synth.jobs.arguments import (
    as_constraints,
    as_filter,
    as_filters,
    complete_spec,
    with_assumed_bound,
)
from synth.jobs.design import verified
from synth.jobs.result import Result, about_not_judged
from synth.jobs.sampled import SampledDesign
from synth.linear.block import Block
from synth.loop.constraint import Constraint, with_functions
from synth.loop.problem import Problem
from synth.loop.spec import Spec
from synth.presentation.text.exports import export_view
from synth.presentation.text.terminal import as_text
from synth.remarks import Level, Remark, by_level, doubt, note, warning
from synth.results.design import as_judged
from synth.results.export import ExportData
from synth.runtime.progress import progress_share
from synth.runtime.threads import one_blas_thread
from synth.simulation.rig.precision import SinglePrecision, response_error, single_precision
from synth.verification import sampling_remarks
from synth.verification.checks import Status
from synth.verification.evidence import Terms
from synth.verification.given import GivenLoop
from synth.verification.loop_remarks import ON_SIGMA2_ALONE, about_corners, about_hold
from synth.verification.machine_remarks import rate_too_low
from synth.verification.rig_remarks import about_whole_controller
from synth.wording import Kind

if TYPE_CHECKING:
    import control

_MAX_DOUBLE_ERROR = 1e-4
# A result's remarks that were for the problem's sample rate, or have nothing to do with an export.
_NOT_PASSED_ON = (
    Kind.HOLD_MISSING,
    Kind.CORNER_ABOVE_NYQUIST,
    Kind.THIN_MARGIN_WITHOUT_RESETS,
    Kind.NOT_JUDGED_ON_RIG,
    Kind.NOT_RUN_ON_RIG,
    Kind.TOO_SLOW_FOR_RIG,
    Kind.NOISE_FILLS_BAND,
    Kind.BAND_BELOW_RIG,
    Kind.WORST_SINE_NOT_RUN,
    Kind.RUNS_SCATTER,
    Kind.MODEL_HIDES_MISS,
    Kind.FUNCTIONS_NOT_SAVED,
    Kind.CONSTRAINTS_NOT_JUDGED,
)


class Export(ExportData[Result]):
    __doc__ = ExportData.__doc__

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
    result: Result | Problem,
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
    result : Result or Problem
        A problem stands for its whole controller as it is given, and needs `controller`.
    sample_rate : float, optional
        The controller's sample rate in Hz. By default that of the problem.
    prewarp : float, optional
        The frequency in Hz at which the designed filters equal the continuous ones.
    controller : bool
        Whether to export the whole controller, from error to actuator, and judge it on the rig.
    limits, add_hold
        The actuator's limits and the added hold, as in `simulate`. Only for the whole controller.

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
    if isinstance(result, Problem):
        result = result_as_given(result, sample_rate, controller=controller)
    if not isinstance(result, Result):
        raise InputError(
            "Give a Result, from synth.design or synth.load_result; synth.verify makes one of a "
            "filter of your own. With controller=True, a Problem will do too."
        )
    if not controller and (limits is not None or add_hold):
        raise InputError(
            "Limits and an added hold are for the whole controller; add --controller, or in "
            "Python controller=True."
        )
    loop, filter = result.problem.loop, as_filter(result)
    spec = complete_spec(loop, result.problem.spec, may_be_linear=True)
    if loop.reset is None and not controller:
        raise InputError(
            "A linear controller has no filters to export; add --controller, or in Python "
            "controller=True."
        )
    rule = _rule(loop.sample_rate if sample_rate is None else sample_rate, prewarp, spec.band[1])
    _require_representable(filter, rule)
    with one_blas_thread():
        given = GivenLoop(loop, spec)
        settings: dict[str, Any] = {"rule": rule, "limits": as_limits(limits), "add_hold": add_hold}
        harmonics = result.problem.design.get("harmonics", "both")
        sampled = SampledDesign(
            given=given,
            terms=Terms(spec, harmonics, subject_to=with_functions(_subject_to(result.problem))),
            filter=filter,
            trigger=result.trigger,
            parameters=result.parameters,
            critical_hz=export_advice.critical_hz(result),
            sampling=replace(given.sampling, **settings, is_assumed=False),
            whole=controller,
            known=result._worst_sines,
        )
        return _export(result, sampled)


def result_as_given(problem: Problem, sample_rate: float | None, *, controller: bool) -> Result:
    """The verdict on a problem's own controller, for an export at this `sample_rate` or its own."""
    if not controller:
        raise InputError(
            "A problem has no designed filters to export. For its controller as it is given, add "
            "--controller, or in Python controller=True. For filters, give a result of a design."
        )
    loop, spec = copy.deepcopy(problem.loop), problem.spec or Spec()
    rate = loop.sample_rate if sample_rate is None else positive("sample_rate", sample_rate)
    _rule(rate, None, spec.band[1] if spec.band else 0)
    with one_blas_thread(), progress_share(0.4, "Verifying the controller"):
        spec, assumed = with_assumed_bound(loop, spec, rate)
        given = GivenLoop(loop, complete_spec(loop, spec, may_be_linear=True))
        harmonics = problem.design.get("harmonics", "both")
        remarks = assumed if loop.reset else ()
        return verified(given, as_filters(None), harmonics, remarks, _subject_to(problem))[0]


def _subject_to(problem: Problem) -> tuple[Constraint, ...]:
    return as_constraints(problem.design.get("subject_to"), may_be_saved=True)


def _export(result: Result, sampled: SampledDesign) -> Export:
    rule, spec = sampled.rule, sampled.terms.spec
    with progress_share(0.6, "Verifying the discrete filters"):
        is_met = not sampled.failed
    with progress_share(0.05, "Checking single precision"):
        single = for_rows = single_precision(sampled.filter, rule, spec.band, sampled.sos_trigger)
    remarks = list(sampling_remarks.about_damping(sampled.filter, rule, spec.min_damping))
    if sampled.whole:
        with progress_share(0.25 if is_met else 0.03):
            single = sampled.single_precision
        with progress_share(0.1 if is_met else 0, "Running the load step"):
            remarks += _about_controller(result, sampled)
    else:
        remarks += _about_filters(result, sampled, single)
    left_out = _NOT_PASSED_ON + (() if result.problem.loop.reset else ON_SIGMA2_ALONE)
    remarks += [_passed_on(remark) for remark in result.remarks if remark.kind not in left_out]
    remarks += about_not_judged(_subject_to(result.problem))
    remarks += _about_problem_file(result)
    remarks += about_corners(
        Kind.CORNER_ABOVE_EXPORT_NYQUIST, sampled.evidence.tuned, rule.sample_rate
    )
    with progress_share(0.02, steps=1):
        stability = sampled.verdict.stability
    with progress_share(1):
        advice = export_advice.advice(result, sampled)
    peak = sampled.peak
    return Export(
        status=Status.NOT_MET if result.met and not is_met else result.status,
        sos=sampled.discrete.sos,
        sos_inverse=inverted(sampled.discrete.sos),
        sos_trigger=sampled.sos_trigger,
        **sampled.controller_rows,
        controller=sampled.controller if sampled.whole else None,
        test_vector=vector_for(sampled.controller) if sampled.whole else None,
        sample_rate=rule.sample_rate,
        prewarp=rule.prewarp,
        sigma2_peak=peak.sigma2,
        sigma2_peak_hz=peak.hz,
        requirements=tuple(sampled.checks),
        single_precision=single,
        advice=tuple(advice),
        remarks=tuple(remarks),
        **by_level(remarks),
        result=result,
        rows_in_single=for_rows,
        stability=stability,
        _loop=copy.deepcopy(sampled.given.loop),
        _sampling=sampled.sampling,
    )


def _about_controller(result: Result, sampled: SampledDesign) -> Iterator[Remark]:
    is_met = result.met and not sampled.failed
    yield from about_whole_controller(sampled.evidence, is_met, result._file_in_commands)
    yield from sampling_remarks.about_resampled_blocks(sampled.given.loop, sampled.rule.sample_rate)
    if delay := sampled.controller.delay:
        yield warning(Kind.CONTROLLER_DELAY, delay_us=1e6 * delay)
    yield from sampling_remarks.about_controller_in_single(sampled.single_precision)
    if sampled.controller.conditioning.any():
        yield note(Kind.ROWS_LACK_ANTI_WINDUP)


def _passed_on(remark: Remark) -> Remark:
    """A result's remark in its export. Code for a rate that was only assumed needs a warning."""
    is_on_rate = remark.kind is Kind.TUNED_AT_ASSUMED_RATE
    return replace(remark, level=Level.WARNING) if is_on_rate else remark


def _about_problem_file(result: Result) -> Iterator[Remark]:
    """A remark if the result was read from a folder whose problem.toml states something else."""
    source = result._source
    if source is None or not (source.is_dir() or source.name == "result.json"):
        return
    folder = source if source.is_dir() else source.parent
    if not (path := folder / "problem.toml").is_file():
        return
    try:
        changes = changed_settings(path, as_judged(result).problem, result.filter)
    except SynthError as error:
        yield warning(Kind.PROBLEM_FILE_UNREADABLE, path=path, reason=error)
        return
    if changes:
        job = "verify" if result.problem.spec.controller_limits else "design"
        command = f"synth {job} {shlex.quote(str(path))} -o {shlex.quote(str(folder))}"
        facts = {"path": path, "changes": ", ".join(changes), "command": command}
        # Flags such as --sigma2-max change the specification on purpose.
        yield (warning if changes == ["[spec]"] else doubt)(Kind.PROBLEM_FILE_CHANGED, **facts)


def _about_filters(
    result: Result, sampled: SampledDesign, single: SinglePrecision
) -> Iterator[Remark]:
    loop, rate = sampled.given.loop, sampled.rule.sample_rate
    yield from sampling_remarks.about_rate(loop, result.margins, rate)
    yield from sampling_remarks.about_filters_in_single(single, result.trigger is not None)
    yield from about_hold(loop, rate, result.margins[0])


def _rule(sample_rate: float | None, prewarp: float | None, band_top: float) -> Tustin:
    if sample_rate is None:
        raise InputError("The problem has no sample_rate; give the controller's sample rate in Hz.")
    rate = positive("sample_rate", sample_rate)
    if reason := rate_too_low(rate, band_top):
        raise InputError(reason)
    return as_rule(rate, prewarp)


def _require_representable(filter: Block, rule: Tustin) -> None:
    with np.errstate(all="ignore"):
        error = response_error(filter, rule, np.float64)
    if not error <= _MAX_DOUBLE_ERROR:
        raise InputError(
            f"At {rule.sample_rate:g} Hz even double precision cannot hold F's corners; "
            "give a sample rate nearer to them, in Hz, and prewarp well below Nyquist."
        )
