"""Generated loops for property tests: motion plants under tuned PID and CgLp controllers."""

import numpy as np

from synth.controller.biquads import Tustin
from synth.errors import LoopError
from synth.linear.block import Block
from synth.linear.sections import S, leadlag, lowpass, pid
from synth.loop.loop import Loop, cases
from synth.loop.margins import margins
from synth.loop.reset import CROSSINGS, cglp, fore, sore
from synth.loop.scenario import Scenario
from synth.loop.spec import Spec
from synth.loop.stability import is_stable, require_usable
from synth.simulation.rig.rig import Signals
from synth.simulation.rig.sampling import Sampling
from synth.simulation.stepper.stepper import respond

_FLEXURE = 0.5 / (S**2 + 2 * 0.05 * (2 * np.pi * 5) * S + (2 * np.pi * 5) ** 2)
STAGE = _FLEXURE * (lowpass(620, 0.02) / lowpass(560, 0.02)) * Block(delay=3e-4)
"""The plant of problems/stage.toml: 2 kg on a flexure, with a mode."""


def any_loop(rng):
    """A loop that crosses over where it was tuned to, stable or not, and that frequency."""
    crossover = 10 ** rng.uniform(0.5, 2.7)
    omega = 2 * np.pi * crossover
    spring = omega * rng.uniform(0, 0.3)
    plant = Block(delay=rng.uniform(0, 0.25) / omega) / (S**2 + 0.1 * spring * S + spring**2)
    if rng.random() < 0.5:
        mode, ratio = omega * rng.uniform(4, 12), rng.uniform(0.85, 1.15)
        plant *= (S**2 + 0.06 * mode * S + (ratio * mode) ** 2) / (S**2 + 0.06 * mode * S + mode**2)
    lead = rng.uniform(2.5, 4)
    post = pid(1, crossover / rng.uniform(3, 10), crossover / lead, crossover * lead)
    post *= lowpass(crossover * rng.uniform(5, 12))
    start = crossover * rng.uniform(0.4, 1)
    reset = cglp(fl=start, ff=start * rng.uniform(2, 6), gamma=rng.uniform(-0.2, 0.4))
    gain = 1 / abs(Loop(plant=plant, post=post, reset=reset).open_loop(crossover))
    return Loop(plant=plant, post=post * float(gain), reset=reset), crossover


def stable_loop(rng):
    """A stable loop, and a specification around its crossover."""
    while True:
        loop, crossover = any_loop(rng)
        try:
            require_usable(cases(loop)[0])
        except LoopError:
            continue
        band = (crossover / rng.uniform(30, 100), crossover * rng.uniform(4, 10))
        return loop, Spec(
            band=band, sigma2_max=rng.uniform(0.02, 0.06), noise_bandwidth=5 * band[1]
        )


def any_filter(rng, centre_hz):
    """A stable, minimum-phase filter of order 3 with corners around `centre_hz`."""
    omegas = 2 * np.pi * centre_hz * np.exp(rng.normal(0, 0.5, 4))
    zeros, poles = (S**2 + 2 * rng.uniform(0.08, 1.2) * w * S + w**2 for w in omegas[:2].tolist())
    return zeros / poles * Block([-omegas[2]], [-omegas[3]])


def stage_under_pid(rng):
    """A stable loop with a plant of `any_loop` under its PID alone, and its crossover."""
    while True:
        loop, crossover = any_loop(rng)
        loop = Loop(plant=loop.plants[0], linear=loop.post, crossover=crossover)
        loop = Loop(plant=loop.plants[0], linear=loop.linear, tolerance={"gain": 0.1})
        if all(is_stable(case) and margins(case).sensitivity_peak < 3 for case in cases(loop)):
            loop.tolerance = None
            return loop, crossover


def risky_loop(rng, *, is_sampled):
    """A loop that is stable without its resets. Its element and trigger may make it diverge."""
    while True:
        loop, hz = any_loop(rng)
        triggers = (
            S / (S + 2 * np.pi * hz * 10 ** rng.uniform(0, 1.3)),
            leadlag(*hz * 10 ** rng.uniform(-1, 1, 2)),
            lowpass(hz * 10 ** rng.uniform(-0.5, 1), rng.uniform(0.05, 0.7)),
        )
        rule = {
            "gamma": rng.uniform(-0.99, -0.5),
            "dwell": rng.integers(2) * rng.uniform(0, 0.3) / hz,
            "crossing": CROSSINGS[rng.integers(2)],
        }
        elements = (
            fore(fr=hz * 10 ** rng.uniform(0, 0.7), **rule),
            sore(fr=hz * 10 ** rng.uniform(0.3, 0.8), damping=rng.uniform(0.3, 1), **rule),
            cglp(fl=hz / 2, ff=hz * 10 ** rng.uniform(0, 1.3), **rule),
        )
        loop = Loop(
            plant=loop.plants[0],
            post=loop.post,
            reset=elements[rng.choice(3, p=[0.45, 0.45, 0.1])],
            trigger=triggers[rng.integers(3)],
            parallel=rng.integers(2) * rng.uniform(0, 0.2),
            crossover=hz,
            sample_rate=hz * 10 ** rng.uniform(1.1, 2) if is_sampled else None,
        )
        if is_stable(cases(loop)[0]) and (not is_sampled or _rig(loop).stable_without_resets):
            return loop


def diverges(loop):
    """Whether the simulated step grows to a million times its size."""
    if loop.sample_rate is None:
        return respond(cases(loop)[0], Scenario()).finding == "diverges"
    step = np.ones(50_000)
    return _rig(loop).run(Signals(reference=step)).error.size < step.size


def diverging_loop(rng, *, is_sampled):
    """A loop that is stable without its resets, and whose step diverges with them."""
    while not diverges(loop := risky_loop(rng, is_sampled=is_sampled)):
        pass
    return loop


def _rig(loop):
    sampling = Sampling(Tustin(loop.sample_rate), loop.crossover or 0.0)
    return sampling.loop(cases(loop)[0], ["given"]).rigs["given"]


def measured_stage():
    """The rows of generated_stage.csv: `STAGE` with 0.5 % of noise."""
    hz = np.geomspace(0.5, 2000, 600)
    noise = np.random.default_rng(0).standard_normal((hz.size, 2)) @ [1, 1j] / np.sqrt(2)
    response = STAGE.at(hz) * (1 + 0.005 * noise)
    return np.column_stack([hz, 20 * np.log10(abs(response)), np.angle(response, deg=True)])
