"""A tuned controller under signals that neither the search nor the verifier has seen."""

from dataclasses import replace

import numpy as np

from synth.loop.goal import TuningGoal
from synth.loop.loop import cases
from synth.loop.margins import margins
from synth.loop.sensor import Sensor
from synth.simulation.controller_runs import ControllerRuns
from synth.simulation.draws import Draw, Draws, quantile
from synth.simulation.rig.rig import Signals
from synth.simulation.rig.sampling import Sampling
from synth.simulation.rig.sweep import Sweep

STREAM = 77  # of the noise; the search and the verifier have 1 and 2


class Fresh:
    """The runs of one controller of a tuning, on each of its plants."""

    def __init__(self, tuning, name, noise_factor=1):
        self.result, loop = getattr(tuning, name).result, tuning.problem.loop
        sensor = Sensor(noise=noise_factor * loop.sensor.noise, quantum=loop.sensor.quantum)
        self.sampling = replace(Sampling.of(loop, margins(cases(loop)[0])), sensor=sensor)
        self.cases, self.as_given = cases(self.result.problem.loop), cases(loop)
        self.spec, self.filter = tuning.problem.spec, self.result.filter
        loops = (self.sampling.loop(case, ["design"], self.filter) for case in self.cases)
        self.sweeps = [Sweep.of(loop) for loop in loops]

    def figure(self, scenario, name):
        """Its ninth decile under new noise, and for a random signal with a new record."""
        if scenario.kind == "random":
            scenario = replace(scenario, seed=scenario.seed + STREAM)
        draws = Draws(self.sampling.sensor, 0.0, STREAM, 200 if scenario.settles else 1)
        found = []
        for case, as_given in zip(self.cases, self.as_given, strict=True):
            window_of = ControllerRuns(as_given, scenario, self.sampling)
            runs = ControllerRuns(case, scenario, self.sampling, window_of, self.filter)
            found.append(quantile(runs.drawn(draws).values(name), 0.9))
        return np.array(found)

    def goal(self, text):
        goal = TuningGoal.of(text, self.spec.scenarios)
        return self.figure(goal.scenario_among(self.spec.scenarios), goal.figure).max()

    def actuator_noise(self):
        draw, still = Draw(Sensor(noise=1.0), STREAM), Signals(reference=np.zeros(400_000))
        return np.array([sweep.rig.run(still, draw).actuator.std() for sweep in self.sweeps])

    def load_step(self):
        """|e| after a unit load by plant and sample, around the models for the given controller."""
        plants = (self.sampling.loop(case, ["given"]).plant.model for case in self.as_given)
        rigs = (
            replace(sweep.rig, plant=plant)
            for sweep, plant in zip(self.sweeps, plants, strict=True)
        )
        load = Signals(force=np.ones(round(1000 * self.sampling.samples_a_period)))
        return abs(np.array([rig.run(load).error for rig in rigs]))

    def sensitivity_peak(self):
        hz = np.geomspace(1e-5, 0.499, 20_000) * self.sampling.sample_rate
        return np.array([1 / abs(1 + sweep.rig.open_loop(hz)).min() for sweep in self.sweeps])

    def sines(self, count):
        """The highest |e| and σ₂ over its bound, under so many random sines, and |e| under as many
        more up to Nyquist."""
        crossover_hz, rng = self.sampling.crossover_hz, np.random.default_rng(STREAM)
        top = min(8 * crossover_hz, 0.45 * self.sampling.sample_rate)
        every_hz = np.exp(rng.uniform(np.log(crossover_hz / 10), np.log(top), count)).tolist()
        in_band = [hz for hz in every_hz if self.spec.band[0] <= hz <= self.spec.band[1]]
        higher_hz = rng.uniform(top, self.sampling.sample_rate / 2, count).tolist()
        peaks = [max(map(sweep.error_peak, every_hz + higher_hz)) for sweep in self.sweeps]
        sigma2 = [[sweep.sigma2(hz) for hz in in_band] for sweep in self.sweeps]
        return np.array(peaks), np.max(sigma2 / self.spec.bound(in_band))


def shares_of_limits(tuning, name, sines=200):
    """The share of each limit that the controller uses. The tuning has the usual limits on it."""
    tuned, given = Fresh(tuning, name), Fresh(tuning, "given")
    peaks, sigma2 = tuned.sines(sines)
    shares = {
        "sine_error": np.max(peaks / given.sensitivity_peak()),
        "sigma2": sigma2,
        "actuator_noise": np.max(tuned.actuator_noise() / given.actuator_noise()),
        "base_sensitivity": np.max(tuned.sensitivity_peak() / given.sensitivity_peak()) / 2,
    }
    later = np.maximum.accumulate(given.load_step()[:, ::-1], axis=1)[:, ::-1]
    shares["load_step"] = np.max(tuned.load_step() / np.maximum(1.05 * later, 0.003 * later[:, :1]))
    for scenario in tuning.problem.spec.scenarios:
        for figure, limit in scenario.limits.items():
            share = np.max(
                tuned.figure(scenario, figure) / limit.against(given.figure(scenario, figure))
            )
            shares[figure] = max(share, shares.get(figure, 0))
    return shares
