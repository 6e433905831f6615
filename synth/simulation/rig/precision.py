"""What finite precision does to the sections, found by rounding them and running them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.controller import cascades
from synth.controller.biquads import Tustin, inverted, is_stable, response
from synth.linear.block import Block
from synth.linear.grids import log_grid
from synth.simulation.rig.sweep import Sweep

_MAX_ERROR = 0.01
_MIN_SAMPLES, _MAX_SAMPLES = 20_000, 400_000
_TEST_SINES = 4


@dataclass(frozen=True)
class SinglePrecision:
    """Relative errors of what is exported, in 32-bit floats; infinite if it turns unstable.

    Attributes
    ----------
    response_error : float
        The most that rounding the coefficients changes the response, at any frequency.
    round_off : float
        The RMS error of the arithmetic over the RMS output, for the worst of some test sines.
    keeps_verdict : bool
        False for a whole controller that meets its specification in double precision alone.
    """

    response_error: float
    round_off: float
    keeps_verdict: bool = True

    @property
    def stable(self) -> bool:
        return math.isfinite(self.response_error)

    @property
    def adequate(self) -> bool:
        return self.keeps_verdict and max(self.response_error, self.round_off) <= _MAX_ERROR


def response_error(filter: Block, rule: Tustin, precision: type[np.floating]) -> float:
    """The largest relative error of F or F⁻¹ with coefficients of this precision."""
    sos, hz = rule.sections(filter), rule.grid(filter)
    exact = filter.at(rule.continuous_hz(hz))
    errors = []
    for rows, wanted in ((sos, exact), (inverted(sos), 1 / exact)):
        if not is_stable(rounded := rows.astype(precision)):
            return math.inf
        errors.append(abs(response(rounded, rule.sample_rate, hz) / wanted - 1).max())
    return float(max(errors))


def single_precision(
    filter: Block, rule: Tustin, band: tuple[float, float], sos_trigger: Floats | None = None
) -> SinglePrecision:
    """The 32-bit errors of F, F⁻¹ and C_s, with test sines at the band's ends and F's corners."""
    sos = rule.sections(filter)
    error = response_error(filter, rule, np.float32)
    filters = [sos, inverted(sos)]
    if sos_trigger is not None:
        filters.append(sos_trigger)
        rounded, rate = sos_trigger.astype(np.float32), rule.sample_rate
        hz = _grid_below_nyquist(band, rate)
        ratio = response(rounded, rate, hz) / response(sos_trigger, rate, hz)
        destabilised = is_stable(sos_trigger) and not is_stable(rounded)
        error = math.inf if destabilised else max(error, float(abs(ratio - 1).max()))
    if math.isinf(error):
        return SinglePrecision(error, error)
    corners = rule.discrete_hz(abs(filter.roots) / (2 * np.pi))
    round_off = 0.0
    for frequency in np.unique(np.clip([*band, *corners], *band)):
        count = np.clip(20 * rule.sample_rate / frequency, _MIN_SAMPLES, _MAX_SAMPLES)
        phase = 2 * np.pi * frequency / rule.sample_rate * np.arange(count)
        sine = np.cos(phase).astype(np.float32)
        for rows in (sections.astype(np.float32) for sections in filters):
            exact = filtered(rows.astype(float), sine.astype(float))
            round_off = max(round_off, _relative_error(filtered(rows, sine), exact))
    return SinglePrecision(error, round_off)


def controller_in_single(sweep: Sweep, band: tuple[float, float]) -> SinglePrecision:
    """The 32-bit errors of a whole controller in the band: its response, and its loop under sines.

    The resets are off, since one that came a sample later would hide what the arithmetic does.
    """
    controller, rate = sweep.rig.controller, sweep.rig.sample_rate
    element = replace(controller.element, gamma=np.ones(controller.element.gamma.size))
    double, single = (
        replace(sweep.rig, controller=replace(controller, element=element), precision=precision)
        for precision in (np.float64, np.float32)
    )
    tables = controller.tables(np.float32)
    fits = np.isfinite([*tables.rows.flat, *tables.element.flat, tables.D]).all()
    if not fits or (double.stable_without_resets and not single.stable_without_resets):
        return SinglePrecision(math.inf, math.inf)
    delta = np.expm1(2j * np.pi * _grid_below_nyquist(band, rate) / rate)
    ratio = cascades.response(tables.rows, delta)
    error = float(abs(ratio / cascades.response(controller.rows, delta) - 1).max())
    round_off = 0.0
    for hz in np.clip(np.geomspace(*band, _TEST_SINES), *sweep.frequency_range):
        schedule = sweep.schedule(hz, short=True)
        exact, rounded = (rig.run(sweep.loop.sine(schedule)) for rig in (double, single))
        if exact.error.size < schedule.samples:
            continue  # it diverges in either precision
        if rounded.error.size < schedule.samples:
            return SinglePrecision(math.inf, math.inf)
        start = schedule.settling
        for found, wanted in ((rounded.error, exact.error), (rounded.actuator, exact.actuator)):
            round_off = max(round_off, _relative_error(found[start:], wanted[start:]))
    return SinglePrecision(error, round_off)


def filtered(sos: Floats, signal: Floats) -> Floats:
    """The `signal` after these sections, from rest and in the precision of the arguments."""
    from synth.controller.kernel import run_rows

    output = signal.copy()
    run_rows(np.ascontiguousarray(sos), np.zeros((len(sos), 2), sos.dtype), output)
    return output


def _grid_below_nyquist(band: tuple[float, float], sample_rate: float) -> Floats:
    """A grid over the band that avoids Nyquist, where Tustin's rule puts a lowpass's zeros."""
    return np.minimum(log_grid(*band, 0.01), 0.45 * sample_rate)


def _relative_error(found: Floats, exact: Floats) -> float:
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))
