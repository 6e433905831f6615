"""σ₂ of the sampled loop over the band, found by running it under one sine after another.

Short runs cover the band, and lie closest where the continuous loop is worst and where they peak
themselves. The worst are then repeated at the length that `synth simulate` takes, and those count.
"""

import math
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.machine import bench
from synth.machine.rig import Rig
from synth.machine.runs import Schedule, is_steady, sigma2_in
from synth.model.grids import local_maxima, log_grid
from synth.model.spec import Spec, bound_points
from synth.model.threads import side_by_side
from synth.verification.scans import nearness_to_top

_STEP = 0.05  # in ln f, unless that would take more samples than the budget
_BUDGET = 5_000_000
_SHORT_WINDOW = 6000
_NEIGHBOURS = 1 + np.array([-0.02, -0.01, -0.004, 0, 0.004, 0.01, 0.02])
_PEAKS, _MOST_REPEATS = 4, 12
_PATIENCE = (2, 8)


@dataclass(frozen=True, eq=False)
class Sweep:
    """Runs of one `rig`, whose plant is `plant` and whose `transient` lasts so many samples."""

    rig: Rig
    plant: bench.Mounted
    transient: float

    @property
    def reach(self) -> tuple[float, float]:
        """The frequencies at which four periods fit in a run, and a sine differs from its alias."""
        rate = self.rig.sample_rate
        return 4 * rate / bench.LONGEST_WINDOW, rate / bench.SAMPLES_A_PERIOD

    def schedule(self, hz: float, *, short: bool = False, patience: int = 1) -> Schedule:
        rate = self.rig.sample_rate
        periods = bench.usual_periods(hz, rate, _SHORT_WINDOW if short else bench.USUAL_WINDOW)
        return bench.schedule_for(hz, rate, periods, self.transient, patience)

    def sigma2(self, hz: float, *, short: bool = False) -> float:
        """Infinite where the loop runs away. A run that has not settled is given more time."""
        for patience in (1,) if short else _PATIENCE:
            schedule = self.schedule(hz, short=short, patience=patience)
            recording = self.rig.run(self.plant.sine(schedule))
            if recording.error.size < schedule.samples:
                return math.inf
            if is_steady(recording, schedule):
                break
        return sigma2_in(recording, schedule)

    def over(self, spec: Spec, suspect_hz: Floats) -> tuple[Floats, Floats]:
        """Frequencies, among them `suspect_hz` and their neighbours, and σ₂ at each."""
        low, high = np.clip(spec.band, *self.reach)
        found: dict[float, float] = {}

        def run_at(*grids: Floats) -> tuple[Floats, Floats, Floats]:
            # Rounded, so that a user can repeat a run by the frequency that is shown.
            rounded = [float(f"{hz:.4g}") for grid in grids for hz in np.ravel(grid)]
            new = list(set(np.clip(rounded, low, high).tolist()) - set(found))
            runs = side_by_side(lambda hz: self.sigma2(hz, short=True), new)
            found.update(zip(new, runs, strict=True))
            every, sigma2 = np.array(sorted(found.items())).T
            return every, sigma2, nearness_to_top(spec, every, np.minimum(sigma2, 1e30))

        grid = log_grid(low, high, _STEP)
        excess = sum(self.schedule(hz, short=True).samples for hz in grid) / _BUDGET
        grid = log_grid(low, high, _STEP * max(excess, 1))
        hz, _, urgency = run_at(grid, bound_points(spec)[:, 0], np.outer(suspect_hz, _NEIGHBOURS))
        tops = local_maxima(urgency, _PEAKS)
        hz, sigma2, urgency = run_at(
            np.linspace(hz[np.maximum(tops - 1, 0)], hz[np.minimum(tops + 1, hz.size - 1)], 9)
        )
        repeated = np.isinf(sigma2)
        for _ in range(_MOST_REPEATS):
            worst = [sigma2.argmax(), (sigma2 / spec.bound(hz)).argmax()]
            if (index := next((one for one in worst if not repeated[one]), None)) is None:
                break
            sigma2[index], repeated[index] = self.sigma2(hz[index]), True
        return hz, sigma2


def worst_frequencies(spec: Spec, hz: Floats, sigma2: Floats) -> Floats:
    """The few maxima of a curve of σ₂ that are highest, or nearest to the bound."""
    hz, first = np.unique(hz, return_index=True)
    return hz[local_maxima(nearness_to_top(spec, hz, np.minimum(sigma2[first], 1e30)), _PEAKS)]
