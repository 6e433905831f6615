"""The specification: the bound on σ₂, the limits on a filter's costs, and room for its roots."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Floats
from synth.errors import InputError, finite, naming, positive
from synth.linear.block import Block
from synth.linear.grids import around_roots, log_grid, merged, trapezoid_weights
from synth.linear.values import MaybeNone, Points, fraction, from_decibels, rising_points
from synth.loop.scenario import UNIT_STEP, Allowance, Scenario, allowance, is_unit_step

MAX_BAND_RATIO = 1e8
MAX_SCENARIOS = 50
_NO_BAND: MaybeNone = None  # each job fills a band in, or asks for one
CONTROLLER_LIMIT_KEYS = (
    "sine_error_max",
    "actuator_noise_max",
    "base_sensitivity_max",
    "data_reliance_max",
    "load_step_max",
)


@dataclass(frozen=True, kw_only=True)
class Spec:
    """What a filter must achieve, and what it may cost.

    Parameters
    ----------
    band : (float, float)
        The input frequencies in Hz over which the bound holds. Only a filter's design or
        verification needs it; other jobs take a band around the crossover.
    sigma2_max : float or sequence of (Hz, bound)
        The bound as a fraction. Between points it is linear in log f; outside them, constant.
        Only an analysis can do without it.
    noise_bandwidth : float, optional
        In Hz. By default half the loop's sample rate, or else 5 times the band's top.
    noise_psd : sequence of (Hz, density), optional
        The shape of the sensor's noise power, straight between points on log-log axes.
    noise_gain_max : float
        The factor by which F may raise the noise jitter of the reset instants.
    jump_gain_max : float
        The factor by which F⁻¹ may enlarge the reset jumps that reach the actuator.
    gain_range_db : float
        The most that |F| may vary over all frequencies.
    min_damping : float
        The least ζ of any pole or zero of F.
    sensitivity_loss_db : float
        How far a designed trigger may raise |S₁|, at any frequency.
    scenarios : sequence of Scenario
        What the machine has to do. Their limits are requirements too.
    sine_error_max, actuator_noise_max, base_sensitivity_max, data_reliance_max : float or str
        Limits on the whole controller, which `tune` sets where they are missing: on the true peak
        of |e| under a unit sine; on the actuator's RMS under the sensor's noise; on the peak of
        |S| without resets; and on the share of that peak by which the uncertainty of a measurement
        can move |S|. Each is a number, or a factor such as ``"2x linear"``. The first
        and the third may be in dB, as in ``"6 dB"``; so may the noise gain and the jump gain.
    load_step_max : float or str
        A limit on |e| after a unit step at the plant's input, which `tune` sets too. A factor is on
        the largest |e| that `linear` has from each time on.

    Examples
    --------
    >>> Spec(band=(1, 1000), sigma2_max=[(1, 0.05), (100, 0.15)]).bound([10, 500])
    array([0.1 , 0.15])
    """

    band: tuple[float, float] = _NO_BAND
    sigma2_max: ArrayLike | MaybeNone = None
    noise_bandwidth: float | None = None
    noise_psd: ArrayLike | None = None
    noise_gain_max: float = 2.0
    jump_gain_max: float = 2.0
    gain_range_db: float = 20.0
    min_damping: float = 0.05
    sensitivity_loss_db: float = 1.0
    scenarios: Sequence[Scenario] = ()
    sine_error_max: float | str | None = None
    actuator_noise_max: float | str | None = None
    base_sensitivity_max: float | str | None = None
    data_reliance_max: float | str | None = None
    load_step_max: float | str | None = None

    def __post_init__(self) -> None:
        if self.band is not None:
            object.__setattr__(self, "band", _band(self.band))
        object.__setattr__(self, "scenarios", _scenarios(self.scenarios))
        if self.sigma2_max is not None:
            object.__setattr__(self, "sigma2_max", _bound(self.sigma2_max))
        if self.noise_psd is not None:
            object.__setattr__(self, "noise_psd", rising_points("noise_psd", self.noise_psd))
        noise_top = self.noise_bandwidth
        low = self.band[0] if self.band else 0.0
        if noise_top is not None and positive("noise_bandwidth", noise_top) <= 1.001 * low:
            raise InputError(
                f"noise_bandwidth is {noise_top:g} Hz (by default half the sample rate); "
                f"give one above the band's low end, {low:g} Hz."
            )
        for name in ("noise_gain_max", "jump_gain_max"):
            object.__setattr__(self, name, positive(name, from_decibels(getattr(self, name))))
        for name in ("gain_range_db", "min_damping"):
            object.__setattr__(self, name, positive(name, getattr(self, name)))
        if self.min_damping > 1:
            raise InputError(f"min_damping is {self.min_damping:g}; give a ζ of at most 1.")
        if self.gain_range_db > 80:
            raise InputError(f"gain_range_db is {self.gain_range_db:g}; give at most 80 dB.")
        loss = finite("sensitivity_loss_db", self.sensitivity_loss_db)
        if loss < 0:
            raise InputError(f"sensitivity_loss_db is {loss:g}; give 0 dB or more.")
        object.__setattr__(self, "sensitivity_loss_db", loss)
        for key, limit in self.controller_limits.items():
            if limit.relative and not limit.on_linear:
                raise InputError(f'{key} is "{limit}"; write "{limit} linear", or give a number.')
            object.__setattr__(self, key, limit.stated)

    @property
    def controller_limits(self) -> dict[str, Allowance]:
        """The limits on the whole controller that are set, by their key."""
        given = ((key, getattr(self, key)) for key in CONTROLLER_LIMIT_KEYS)
        return {key: allowance(key, value) for key, value in given if value is not None}

    def bound(self, frequency_hz: ArrayLike) -> Floats:
        """The bound on σ₂ at frequencies in Hz."""
        hz, bounds = bound_points(self).T
        return np.interp(np.log(np.asarray(frequency_hz, float)), np.log(hz), bounds)


@dataclass(frozen=True)
class Room:
    """Where a filter's poles and zeros may lie: between two frequencies, with a least damping."""

    lowest_hz: float
    highest_hz: float
    min_damping: float


def bound_points(spec: Spec) -> Floats:
    """The bound as rows of (Hz, σ₂), also where it is a constant."""
    if spec.sigma2_max is None:
        raise InputError("sigma2_max is missing; add the bound, such as sigma2_max = 0.15.")
    points = np.asarray(spec.sigma2_max, float)
    return points if points.ndim else np.array([[spec.band[0] if spec.band else 1.0, points]])


def peak_score(spec: Spec, hz: Floats, sigma2: Floats) -> Floats:
    """A score for each point: 1 where σ₂ is highest or nearest to its bound, and less elsewhere."""
    curves = np.array([sigma2, sigma2 / spec.bound(hz)])
    return (curves / (curves.max(axis=1, keepdims=True) + 1e-300)).max(axis=0)


def with_noise_bandwidth(spec: Spec, sample_rate: float | None) -> Spec:
    """`spec` with the default noise bandwidth filled in."""
    default = sample_rate / 2 if sample_rate else 5 * spec.band[1]
    return replace(spec, noise_bandwidth=spec.noise_bandwidth or default)


def with_settling_max(spec: Spec, limit: float | str) -> Spec:
    """`spec` with this limit on its unit step of the reference, which is added if it has none."""
    scenarios = list(spec.scenarios)
    if not any(map(is_unit_step, scenarios)):
        taken = {scenario.name for scenario in scenarios}
        names = itertools.chain(
            ["step", "unit step"], map("unit step {}".format, itertools.count(2))
        )
        scenarios.append(replace(UNIT_STEP, name=next(name for name in names if name not in taken)))
    limited = [
        replace(scenario, settling_max=limit) if is_unit_step(scenario) else scenario
        for scenario in scenarios
    ]
    return replace(spec, scenarios=limited)


def room_for(spec: Spec, sample_rate: float | None) -> Room:
    """The room: from well below the band to well above the noise, or to a quarter of the rate."""
    assert spec.noise_bandwidth is not None
    highest = sample_rate / 4 if sample_rate else 10 * max(spec.band[1], spec.noise_bandwidth)
    # Rounding must not take a root that sits on the damping limit past it.
    return Room(min(spec.band[0], highest) / 10, highest, min(spec.min_damping * (1 + 1e-9), 1))


def noise_mean(spec: Spec, pre: Block, extra_hz: Floats) -> tuple[Floats, Floats]:
    """Points and weights of ⟨·⟩_noise: over linear frequency, weighted by |C_pre|² and the PSD."""
    assert spec.noise_bandwidth is not None
    ends = spec.band[0], spec.noise_bandwidth
    psd_hz, psd = np.asarray([[1, 1]] if spec.noise_psd is None else spec.noise_psd, float).T
    hz = merged(*ends, log_grid(*ends, 0.002), around_roots(pre.roots), psd_hz, extra_hz)
    density = np.exp(np.interp(np.log(hz), np.log(psd_hz), np.log(psd)))
    weights = trapezoid_weights(hz) * density * abs(pre.at(hz)) ** 2
    return hz, weights / weights.sum()


def band_mean(spec: Spec, extra_hz: Floats) -> tuple[Floats, Floats]:
    """Points and weights of ⟨·⟩_band: over log frequency."""
    hz = merged(*spec.band, log_grid(*spec.band, 0.002), extra_hz)
    return hz, trapezoid_weights(np.log(hz))


def _band(given: Any) -> tuple[float, float]:
    if (ends := np.asarray(given, object)).shape != (2,):
        raise InputError(f"band is {given}; give two frequencies in Hz, as in [1, 1000].")
    low, high = (positive("band", end) for end in ends)
    if not 1.001 < high / low <= MAX_BAND_RATIO:
        raise InputError(
            f"band is [{low:g}, {high:g}]; give the lower frequency first, "
            "and the higher one at most 8 decades above it."
        )
    return low, high


def _bound(given: ArrayLike) -> float | Points:
    bound: float | Points
    if isinstance(given, str):
        with naming("sigma2_max"):
            given = fraction(given)
    if isinstance(given, list | tuple | np.ndarray):
        bound = rising_points("sigma2_max", given)
        largest = max(value for _, value in bound)
    else:
        bound = largest = positive("sigma2_max", given)
    if largest > 1:
        raise InputError(
            f"sigma2_max is {largest:g}, which is {100 * largest:g} %; give a fraction of at most "
            f"1, such as {largest / 100:g} for {largest:g} %."
        )
    return bound


def _scenarios(given: Any) -> tuple[Scenario, ...]:
    scenarios = tuple(given) if np.iterable(given) else (given,)
    if not all(isinstance(scenario, Scenario) for scenario in scenarios):
        raise InputError("scenarios must be a list of synth.Scenario.")
    if len(scenarios) > MAX_SCENARIOS:
        raise InputError(f"scenarios has {len(scenarios)} entries; give at most {MAX_SCENARIOS}.")
    names = [scenario.name for scenario in scenarios]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"name '{repeated[0]}' is that of two scenarios; give each its own.")
    return scenarios
