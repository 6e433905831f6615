"""A result's filter as second-order sections for a controller, verified again in that form."""

import math
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.errors import InputError, positive
from synth.files.exports.formats import write_export
from synth.harmonics.survey import cheapest_first
from synth.jobs.arguments import as_filter, complete_spec
from synth.jobs.result import Result
from synth.machine import adequacy
from synth.machine.biquads import Tustin, inverted
from synth.machine.discrete import DiscreteFilter
from synth.machine.precision import SinglePrecision, response_error, single_precision
from synth.model.block import Block, damping
from synth.model.loop import cases
from synth.model.margins import thin_margin_warnings
from synth.model.threads import one_thread
from synth.records.status import Status
from synth.report.machine import export_view, figure_beside
from synth.report.summary import figure, label
from synth.report.terminal import as_text
from synth.requirements import judge, requirement_of
from synth.verification.checks import Check
from synth.verification.evidence import Evidence, Terms
from synth.verification.filters import Filters
from synth.verification.given import GivenLoop
from synth.verification.verdict import Verdict

_WORST_DOUBLE_ERROR = 1e-4
_NEAR_MISS = 1.1


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Export:
    """F and F⁻¹ as second-order sections, and the findings on them. Print it for a summary.

    Attributes
    ----------
    sos, sos_inverse : ndarray
        Rows of b0, b1, b2, 1, a1, a2, as for `scipy.signal.sosfilt`. Each row has gain 1 at 0 Hz,
        and is the inverse of the same row of the other.
    status : Status
        ``"met"``, and `met` true, only if the result was met and the discrete filter is too.
    sample_rate, prewarp
        In Hz.
    sigma2_peak, sigma2_peak_hz, requirements
        As in `Result`, with the discrete filter in double precision.
    single_precision
        The relative `response_error` and `round_off` in 32-bit floats, and whether that is
        `adequate`.
    advice, warnings : tuple of str
    result : Result
    """

    status: Status
    sos: Floats
    sos_inverse: Floats
    sample_rate: float
    prewarp: float | None
    sigma2_peak: float
    sigma2_peak_hz: float
    requirements: tuple[Check, ...]
    single_precision: SinglePrecision
    advice: tuple[str, ...]
    warnings: tuple[str, ...]
    result: Result

    @property
    def met(self) -> bool:
        return self.status is Status.MET

    def __repr__(self) -> str:
        return as_text(export_view(self))

    def save(self, path: str | PathLike[str]) -> None:
        """Write JSON, CSV, a MATLAB script or a C99 header, by the suffix: .json, .csv, .m, .h."""
        write_export(Path(path), self)


def export(
    result: Result, sample_rate: float | None = None, *, prewarp: float | None = None
) -> Export:
    """Discretise a result's F and F⁻¹ by Tustin's rule, and judge the specification again.

    Parameters
    ----------
    result : Result
    sample_rate : float, optional
        In Hz. By default the problem's.
    prewarp : float, optional
        The frequency in Hz at which the discrete filter equals the continuous one.

    Raises
    ------
    InputError
        If the band reaches above Nyquist. A bound that is missed is no error: see `Export.status`.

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
    loop, block = result.problem.loop, as_filter(result)
    spec = complete_spec(loop, result.problem.spec)
    rule = _rule(loop.sample_rate if sample_rate is None else sample_rate, prewarp, spec.band[1])
    _require_representable(block, rule)
    discrete = DiscreteFilter(block, rule=rule)
    found = _recheck(result, discrete, _harmonics(result))
    single = single_precision(block, rule, spec.band)
    return Export(
        status=Status.NOT_MET if found.failed and result.met else result.status,
        sos=discrete.sos,
        sos_inverse=inverted(discrete.sos),
        sample_rate=rule.sample_rate,
        prewarp=rule.prewarp,
        sigma2_peak=found.peak.sigma2,
        sigma2_peak_hz=found.peak.hz,
        requirements=found.checks,
        single_precision=single,
        advice=tuple(_advice(result, found.failed, discrete)),
        warnings=(
            *adequacy.about_corners(block, rule, spec.min_damping),
            *adequacy.about_rate(cases(loop), result.margins, rule),
            *adequacy.about_precision(single),
            *(one for one in result.warnings if one not in thin_margin_warnings(result.margins)),
        ),
        result=result,
    )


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
    if prewarp is not None and (prewarp := positive("prewarp", prewarp)) >= rate / 2:
        raise InputError(
            f"prewarp is {prewarp:g} Hz; give a frequency below Nyquist, {rate / 2:g} Hz."
        )
    return Tustin(rate, prewarp)


def _require_representable(filter: Block, rule: Tustin) -> None:
    with np.errstate(all="ignore"):
        error = response_error(filter, rule, np.float64)
    if not error <= _WORST_DOUBLE_ERROR:
        raise InputError(
            f"At {rule.sample_rate:g} Hz even double precision cannot hold F's corners; "
            "give a sample rate nearer to them, in Hz, and prewarp well below Nyquist."
        )


def _recheck(result: Result, filter: DiscreteFilter, harmonics: Harmonics) -> Verdict:
    """Ψ is only a means to σ₂, and is left out."""
    loop = result.problem.loop
    spec = complete_spec(loop, result.problem.spec)
    tight_hz = [result.sigma2_peak_hz, *(one.hz for one in result.requirements if one.hz)]
    filters, terms = Filters(filter, result.trigger), Terms(spec, harmonics)
    with one_thread():
        return judge(Evidence.of(GivenLoop(loop, spec), filters, terms, np.array(tight_hz)))


def _harmonics(result: Result) -> Harmonics:
    return result.problem.design.get("harmonics", "both")


def _advice(result: Result, failed: list[Check], filter: DiscreteFilter) -> list[str]:
    if not result.met:
        return ["The result did not meet its specification before sampling.", *result.advice]
    if not failed:
        return []
    advice = [
        f"With the discrete filter the {label(one)} is {figure_beside(one)}, "
        f"above the {figure(one.name, one.asked)} asked."
        for one in failed
    ]
    worst = max(failed, key=lambda one: one.load)
    advice += _rules_that_meet(result, worst, filter)
    if abs(filter.block.roots).max(initial=0) > np.pi * filter.rule.nyquist * (1 + 1e-6):
        advice.append(f"To keep F's corners low, {adequacy.redesign(filter.rule)}.")
    if worst.load < _NEAR_MISS:
        key = requirement_of(worst.name).key
        # Twice the excess, since the next design will differ from this one.
        factor = math.floor(1000 / worst.load**2 - 1) / 1000
        advice.append(
            f"To leave room for sampling, design with {factor:g} times the {key}, verify that "
            "filter against the problem as it stands, and export what 'synth verify -o' writes."
        )
    return advice


def _rules_that_meet(result: Result, worst: Check, filter: DiscreteFilter) -> list[str]:
    """A prewarp and a higher rate that would do. Each is verified before it is advised."""

    def meets(rule: Tustin) -> bool:
        candidate, stages = (
            replace(filter, rule=rule),
            cheapest_first(_harmonics(result)),
        )
        return not any(_recheck(result, candidate, stage).failed for stage in stages)

    rule, roots = filter.rule, filter.block.roots
    sharpest = abs(roots[np.argsort(damping(roots))[:1]]) / (2 * np.pi)
    likely = [*sharpest, worst.hz, 3 * worst.hz] if worst.hz else []
    prewarps = (hz for hz in (float(f"{hz:.4g}") for hz in likely) if hz < 0.9 * rule.nyquist)
    rates = (factor * rule.sample_rate for factor in (2, 4))
    found = []
    if prewarp := next((hz for hz in prewarps if meets(replace(rule, prewarp=hz))), None):
        found.append(f"It is met with prewarp at {prewarp:g} Hz.")
    if rate := next((hz for hz in rates if meets(replace(rule, sample_rate=hz))), None):
        found.append(f"It is met at a sample rate of {rate:.10g} Hz.")
    return found
