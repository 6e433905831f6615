"""The figures of a whole controller on one plant, by which it is held to the linear one."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from synth.arrays import Complexes, Floats
from synth.linear.block import Block
from synth.linear.grids import peaks
from synth.linear.measured import Measured
from synth.linear.quality import uncertainty
from synth.loop.case import Case
from synth.loop.sensor import Sensor, noise_with_rounding
from synth.loop.stability import is_stable, without_resets
from synth.runtime.threads import lazy
from synth.simulation.draws import Draw, Stream
from synth.simulation.rig.error_peaks import error_peaks
from synth.simulation.rig.rig import Signals
from synth.simulation.rig.sampling import Sampling
from synth.simulation.rig.saturation import SaturationRuns
from synth.simulation.rig.sweep import Sweep
from synth.simulation.runnable import with_model
from synth.verification.checks import Curve

# The actuator's noise is taken over so many periods of the crossover, within a limit in samples.
_NOISE_PERIODS, _NOISE_SAMPLES = 2000, (800_000, 2_000_000)
_NOISE_PARTS, _DEVIATIONS = 32, 3
_RESONANCES = 8  # the peaks of |S| without resets at which a sine is always run


@dataclass(frozen=True, eq=False)
class ControllerFigures:
    """The controller of `case` with F and the whole C_s. A figure that cannot be found is infinite.

    Each figure is a curve, since a check says where it is highest.
    """

    case: Case
    sampling: Sampling
    filter: Block | None = None
    trigger: Block | None = None

    def curves(self, figure: str) -> tuple[Curve, ...]:
        """The figure of this name, by each method that has to keep a limit on it."""
        is_measured = isinstance(self.case.plant, Measured)
        if figure == "sine_error" and is_measured:
            return self.sine_error, self.sine_error_on_data
        return (getattr(self, figure),) if is_measured or figure != "data_reliance" else ()

    @lazy
    def sweep(self) -> Sweep:
        """The rig's runs under sines. The actuator has no limits, as these have no amplitude."""
        sampling = replace(self.sampling, limits=None)
        return Sweep.of(sampling.loop(self.case, ["design"], self.filter, self.trigger))

    @lazy
    def saturation(self) -> SaturationRuns:
        return SaturationRuns(self.case, self.sampling, self.filter, self.trigger)

    @lazy
    def runs_on_rig(self) -> bool:
        refusal = self.sampling.refusal(self.case, self.filter, self.trigger)
        return not refusal and self.sweep.rig.stable_without_resets

    @lazy
    def sine_error(self) -> Curve:
        """The true peak of |e| under a unit sine, in the sampled loop."""
        if not self.runs_on_rig:
            return self._single(math.inf)
        rig = self.sweep.rig
        hz = self.case.grid[self.case.grid < 0.499 * rig.sample_rate]

        def sensitivity(hz: Floats) -> Floats:
            return 1 / abs(1 + rig.open_loop(hz))

        on_grid = sensitivity(hz)
        peak_hz, height = peaks(sensitivity, hz, on_grid, _RESONANCES)
        if self.case.resets:
            crossover_hz = rig.sample_rate / self.sampling.samples_a_period
            return Curve(self.case.name, *error_peaks(self.sweep, crossover_hz, peak_hz))
        return Curve(self.case.name, np.append(hz, peak_hz), np.append(on_grid, height))

    @lazy
    def sine_error_on_data(self) -> Curve:
        """`sine_error`, corrected for the difference between a measurement and the rig's model."""
        curve = self.sine_error
        if not self.runs_on_rig:
            return curve
        on_model = without_resets(with_model(self.case))(curve.hz)
        on_data = without_resets(self.case)(curve.hz)
        return curve._replace(values=curve.values * abs((1 + on_model) / (1 + on_data)))

    @lazy
    def actuator_noise(self) -> Curve:
        """The actuator's RMS under the sensor's noise alone; under noise of 1 if there is none.

        With resets it is the upper end of what other noise would give. Linear loops need no such
        margin, since under the same noise they scatter alike.
        """
        if not self.runs_on_rig:
            return self._single(math.inf)
        window = int(np.clip(_NOISE_PERIODS * self.sampling.samples_a_period, *_NOISE_SAMPLES))
        draw = Draw(Sensor(noise=white_noise(self.sampling.sensor)), int(Stream.VERIFIER))
        actuator = self.sweep.rig.run(Signals(reference=np.zeros(window)), draw).actuator
        if actuator.size < window:
            return self._single(math.inf)
        powers = [np.mean(part**2) for part in np.array_split(actuator, _NOISE_PARTS)]
        margin = _DEVIATIONS * np.std(powers, ddof=1) / math.sqrt(_NOISE_PARTS)
        return self._single(math.sqrt(np.mean(powers) + margin * self.case.resets))

    @lazy
    def base_sensitivity(self) -> Curve:
        """The peak of |S| without resets."""
        if not is_stable(self.case):
            return self._single(math.inf)
        grid, open_loop = self.case.grid, without_resets(self.case)

        def sensitivity(hz: Floats) -> Floats:
            return 1 / abs(1 + open_loop(hz))

        return Curve(self.case.name, *peaks(sensitivity, grid, sensitivity(grid), 3))

    @lazy
    def data_reliance(self) -> Curve:
        """How far the error of a measurement can move |S| without resets, over the peak of |S|."""
        assert isinstance(self.case.plant, Measured)
        hz = self.case.grid
        shares = reliance(without_resets(self.case)(hz), uncertainty(self.case.plant, hz))
        return Curve(self.case.name, hz, shares)

    def _single(self, value: float) -> Curve:
        return Curve(self.case.name, np.zeros(1), np.array([value]))


@lru_cache(64)
def unfiltered_figures(case: Case, sampling: Sampling) -> ControllerFigures:
    """The figures of a loop without filters, which are kept for all that are compared with it."""
    return ControllerFigures(case, sampling)


def white_noise(sensor: Sensor) -> float:
    """The RMS of the sensor's noise, with that of its rounding; 1 for a perfect sensor."""
    return noise_with_rounding(sensor) or 1.0


def reliance(open_loop: Complexes, relative_error: Floats) -> Floats:
    """|ΔS| = |S T| · |ΔP/P| over the peak of |S|, with the frequency along the last axis."""
    sensitivity = 1 / abs(1 + open_loop)
    change = sensitivity**2 * abs(open_loop) * relative_error
    return change / sensitivity.max(axis=-1, keepdims=True)
