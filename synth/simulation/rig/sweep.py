"""σ₂ of the sampled loop over the band, found by running it under one sine after another.

Short runs cover the band, most densely where the continuous loop is worst and at their own
peaks. The worst are then repeated at the length that `synth simulate` takes, and those count.
"""

import hashlib
import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.linear.grids import local_maxima, log_grid
from synth.loop.harmonics.lines import Lines
from synth.loop.spec import Spec, bound_points, peak_score
from synth.runtime.threads import parallel_step
from synth.simulation.rig import sines
from synth.simulation.rig.rig import Rig
from synth.simulation.rig.sampled_loop import SampledLoop
from synth.simulation.rig.sines import Schedule, is_steady, lines_in, sigma2_in
from synth.version import VERSION

_STEP = 0.05  # in ln f, unless that would take more samples than the budget
_SAMPLE_BUDGET = 5_000_000
_SHORT_WINDOW = 6000
_NEIGHBOURS = 1 + np.array([-0.02, -0.01, -0.004, 0, 0.004, 0.01, 0.02])
_PEAKS, _MAX_REPEATS = 4, 24
_HALVINGS, _MAX_MIDPOINTS, _FINE_STEP = 7, 24, 0.01
_HIGH, _JUMP = 0.6, 0.08  # as shares of the highest σ₂
_WAITS = (2, 8)  # in transients
_DWELL_MULTIPLES = 4


class WorstSines(NamedTuple):
    """What a sweep found: the worst frequencies among so many `sines`.

    `scatter` is the share by which the highest σ₂ changed with the length of the run. `digest`
    stands for the sampled loop, the band and the bound, so it tells where these findings hold.
    """

    hz: tuple[float, ...]
    sines: int
    scatter: float
    digest: str


class SweepResult(NamedTuple):
    """σ₂ by frequency."""

    hz: Floats
    sigma2: Floats
    worst: WorstSines


@dataclass(frozen=True, eq=False)
class Sweep:
    """Runs of a `rig` of the `loop` under sines. Its `transient` is in samples."""

    rig: Rig
    loop: SampledLoop
    transient: float
    _found: dict[tuple[float, bool], tuple[float, float]] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, loop: SampledLoop) -> "Sweep":
        return cls(loop.rigs["design"], loop, loop.transient(["design"]))

    @property
    def frequency_range(self) -> tuple[float, float]:
        """The range in Hz where four periods fit in a run and a sine differs from its alias."""
        rate = self.rig.sample_rate
        return 4 * rate / sines.LONGEST_WINDOW, rate / sines.MIN_SAMPLES_PER_PERIOD

    @property
    def skipping_hz(self) -> Floats:
        """The first multiples of 1/(2 · dwell). Near them the pattern of resets changes."""
        dwell_samples = self.rig.controller.element.wait + 1
        return self.rig.sample_rate / (2 * dwell_samples) * np.arange(1, _DWELL_MULTIPLES + 1)

    def schedule(self, hz: float, *, short: bool = False, waits: int = 1) -> Schedule:
        rate = self.rig.sample_rate
        periods = sines.usual_periods(hz, rate, _SHORT_WINDOW if short else sines.USUAL_WINDOW)
        return sines.schedule_for(hz, rate, periods, self.transient, waits)

    def sigma2(self, hz: float, *, short: bool = False) -> float:
        """σ₂ at `hz`; infinite if the loop diverges. A run that has not settled gets more time."""
        return self._figures(hz, short=short)[0]

    def error_peak(self, hz: float, *, short: bool = False) -> float:
        """The peak of |e| under a unit sine, from the same run as `sigma2`."""
        return self._figures(hz, short=short)[1]

    def error_peak_from(self, hz: float, share: float) -> float:
        """The peak of |e| in a short run, whose sine starts earlier by this `share` of a period."""
        usual = self.schedule(hz, short=True)
        settling = usual.settling + round(share * usual.sample_rate / hz)
        return self.error_peak_in(replace(usual, settling=settling))

    def error_peak_in(self, schedule: Schedule) -> float:
        """The peak of |e| under a unit sine with this timing."""
        error = self.rig.run(self.loop.sine(schedule)).error
        diverges = error.size < schedule.samples
        return math.inf if diverges else float(abs(error[schedule.settling :]).max())

    def _figures(self, hz: float, *, short: bool) -> tuple[float, float]:
        if (hz, short) not in self._found:
            self._found[hz, short] = self._run(hz, short=short)
        return self._found[hz, short]

    def _run(self, hz: float, *, short: bool) -> tuple[float, float]:
        for waits in (1,) if short else _WAITS:
            schedule = self.schedule(hz, short=short, waits=waits)
            recording = self.rig.run(self.loop.sine(schedule))
            if recording.error.size < schedule.samples:
                return math.inf, math.inf
            if is_steady(recording, schedule):
                break
        peak = float(abs(recording.error[schedule.settling :]).max())
        return sigma2_in(recording, schedule), peak

    def lines(self, hz: float) -> Lines:
        """The spectral lines in a short run at `hz`, where the loop does not diverge."""
        schedule = self.schedule(hz, short=True)
        return lines_in(self.rig.run(self.loop.sine(schedule)), schedule)

    def digest(self, spec: Spec, worst_hz: tuple[float, ...]) -> str:
        """A checksum of all that decides a sweep, and of the worst frequencies that it found."""
        rig = self.rig
        parts: list[Any] = [*rig.tables, *rig.held_plant, rig.sample_rate, self.transient]
        parts += [spec.band, bound_points(spec), worst_hz]
        numbers = np.concatenate([np.ravel(part) for part in parts])
        return hashlib.sha256(VERSION.encode() + numbers.astype(float).tobytes()).hexdigest()

    def repeated(self, worst: WorstSines) -> SweepResult:
        """σ₂ at the worst frequencies of an earlier sweep of this same loop."""
        sigma2 = parallel_step(self.sigma2, worst.hz)
        return SweepResult(np.array(worst.hz), np.array(sigma2), worst)

    def over(self, spec: Spec, likely_peak_hz: Floats) -> SweepResult:
        """σ₂ over the band, at frequencies that include `likely_peak_hz` and their neighbours."""
        scan = _Scan(self, spec)
        grid = log_grid(*scan.band, _STEP)
        excess = sum(self.schedule(hz, short=True).samples for hz in grid) / _SAMPLE_BUDGET
        scan.add(log_grid(*scan.band, _STEP * max(excess, 1)))
        scan.add(np.append(bound_points(spec)[:, 0], np.outer(likely_peak_hz, _NEIGHBOURS)))
        for _ in range(_HALVINGS):
            scan.add(scan.midpoints())
        scatter = scan.repeat_worst_runs()
        hz, sigma2 = scan.curve
        ranked = hz[np.argsort(-_score(spec, hz, sigma2), kind="stable")].tolist()
        worst_hz = sorted([f for f in ranked if f in scan.at_full_length][:_PEAKS] or ranked[:1])
        worst = WorstSines(tuple(worst_hz), hz.size, scatter, self.digest(spec, tuple(worst_hz)))
        return SweepResult(hz, sigma2, worst)


class _Scan:
    """The runs so far. Frequencies have four digits, so that a user can repeat a run."""

    def __init__(self, sweep: Sweep, spec: Spec) -> None:
        self.sweep, self.spec = sweep, spec
        low, high = sweep.frequency_range
        self.band = float(np.clip(spec.band[0], low, high)), float(np.clip(spec.band[1], low, high))
        self.found: dict[float, float] = {}
        self.at_full_length: set[float] = set()

    @property
    def curve(self) -> tuple[Floats, Floats]:
        hz, sigma2 = np.array(sorted(self.found.items())).T
        return hz, sigma2

    def add(self, frequencies: Floats) -> None:
        """Make a short run at each new frequency."""
        rounded = np.clip([float(f"{hz:.4g}") for hz in frequencies], *self.band)
        new = list(set(rounded.tolist()) - set(self.found))
        runs = parallel_step(lambda hz: self.sweep.sigma2(hz, short=True), new)
        self.found.update(zip(new, runs, strict=True))

    def midpoints(self) -> Floats:
        """The centres of the gaps where σ₂ is high and that are wide, hold a jump or touch a peak.

        σ₂ jumps where the pattern of resets changes, and is often highest at the very edge.
        """
        hz, sigma2 = self.curve
        score = _score(self.spec, hz, sigma2)
        height = np.maximum(score[1:], score[:-1])
        peaks = local_maxima(score, _PEAKS)
        gaps = np.arange(hz.size - 1)
        wanted = (np.diff(np.log(hz)) > _FINE_STEP) | (abs(np.diff(score)) > _JUMP)
        wanted |= np.isin(gaps, peaks) | np.isin(gaps + 1, peaks)
        gaps = gaps[wanted & (height > _HIGH)]
        gaps = gaps[np.argsort(-height[gaps], kind="stable")[:_MAX_MIDPOINTS]]
        return np.sqrt(hz[gaps] * hz[gaps + 1])

    def repeat_worst_runs(self) -> float:
        """Repeat the worst runs at full length. Return the short runs' largest relative error.

        Stop when that error cannot hide a worse σ₂. It is largest at jumps, so those go first.
        """
        hz, sigma2 = self.curve
        score = _score(self.spec, hz, sigma2)
        jumps = np.flatnonzero(abs(np.diff(score)) > _JUMP)
        edges = np.unique(jumps + (np.diff(score)[jumps] > 0))
        edges = edges[np.argsort(-score[edges], kind="stable")[:_PEAKS]]
        queue = [*edges[score[edges] > _HIGH], *local_maxima(score, _PEAKS // 2)]
        repeated, error = np.isinf(sigma2), 0.0
        while np.count_nonzero(repeated) < _MAX_REPEATS:
            upper_estimate = np.where(repeated, sigma2, sigma2 * (1 + 2 * error))
            worst = *queue, upper_estimate.argmax(), (upper_estimate / self.spec.bound(hz)).argmax()
            if not (indices := [i for i in dict.fromkeys(worst) if not repeated[i]]):
                break
            if len(indices) == 1:  # the next in line would most likely follow, and a core is free
                in_line = np.argsort(-_score(self.spec, hz, upper_estimate), kind="stable")
                indices += [i for i in in_line if not repeated[i] and i not in indices][:1]
            full = np.array(parallel_step(self.sweep.sigma2, hz[indices].tolist()))
            error = max(error, min(abs(full / (sigma2[indices] + 1e-300) - 1).max(), 1))
            sigma2[indices], repeated[indices] = full, True
            self.found.update(zip(hz[indices].tolist(), full.tolist(), strict=True))
            self.at_full_length.update(hz[indices].tolist())
        return error


def _score(spec: Spec, hz: Floats, sigma2: Floats) -> Floats:
    return peak_score(spec, hz, np.minimum(sigma2, 1e30))


def worst_frequencies(spec: Spec, hz: Floats, sigma2: Floats) -> Floats:
    """The few maxima of a curve of σ₂ that are highest, or nearest to the bound."""
    hz, first = np.unique(hz, return_index=True)
    return hz[local_maxima(_score(spec, hz, sigma2[first]), _PEAKS)]
