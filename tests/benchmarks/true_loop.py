"""Designs that rest on simulation, over many runs:  python tests/benchmarks/true_loop.py [PART]"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))

from cases import BEST_KNOWN_TRIGGER
from generated import stable_loop

import synth
from synth.loop.spec import with_settling_max

ORDER_2 = {"family": "freeform", "order": 2}


def over(function, arguments):
    return Parallel(-1)(delayed(function)(argument) for argument in arguments)


def over_seeds(label, figure, target, problem, **options):
    results = over(lambda seed: synth.design(problem, seed=seed, **ORDER_2, **options), range(10))
    found = [figure(result) if result.met else np.inf for result in results]
    reached = sum(value <= target for value in found)
    print(f"{label}: {min(found):.4g} to {max(found):.4g}; {target:.4g} on {reached} of 10 seeds")


def settling_seeds():
    for name, target in (("spider_moves", 1.5), ("mass_delay", 1.12)):
        problem = synth.example(name)
        problem = replace(problem, spec=with_settling_max(problem.spec, "1.25x"))
        over_seeds(f"noise gain, {name}", lambda result: result.noise_gain, target, problem)


def trigger_seeds():
    options = {"shape": "trigger", "minimize": "sigma2", "harmonics": "hosidf"}
    for name, best in BEST_KNOWN_TRIGGER.items():
        problem = synth.example(name)
        label = f"σ₂ in per cent with a trigger, {name}"
        over_seeds(label, lambda result: 100 * result.sigma2_peak, 1.05 * best, problem, **options)


def halved(seed):
    """A generated loop, whose bound is half its unfiltered peak."""
    loop, spec = stable_loop(np.random.default_rng(seed))
    peak = synth.verify(loop, spec, 1).sigma2_peak
    return loop, replace(spec, sigma2_max=min(peak / 2, 1))


def share_in_fresh_draws(result, seed, draws=100):
    """The least share of new standard draws, each a `synth.simulate`, that keeps a 1.25x limit."""
    loop, rng, shares = result.problem.loop, np.random.default_rng([seed, 1]), []
    settings = {"sample_rate": 200 * result.margins[0].crossover_hz}
    for scenario in (each for each in result.problem.spec.scenarios if each.limits):
        settings |= {"scenario": scenario, "noise": scenario.within / 10}
        times = []
        for gain in rng.uniform(0.97, 1.03, draws):
            drifted = synth.Loop(plant=loop.plants[0] * gain, post=loop.post, reset=loop.reset)
            runs = synth.simulate(drifted, result, seed=rng.integers(2**31), **settings).runs
            times.append([run.settling_time for run in runs.values()])
        given, designed = np.array(times).T[[0, -1]]
        shares.append(np.mean(designed <= 1.25 * np.quantile(given, 0.9)))
    return min(shares)


def settling_loops():
    def designed(seed):
        loop, spec = halved(seed)
        result = synth.design(loop, with_settling_max(spec, "1.25x"))
        return result.met * share_in_fresh_draws(result, seed), result.order

    shares, orders = np.array(over(designed, range(50))).T
    missed = np.flatnonzero(shares < 0.9).tolist()
    print(f"50 generated loops at 1.25x: not met, or lost in fresh draws, on {missed}")
    print(f"  least share {shares.min():.2f}; orders {np.bincount(orders.astype(int)).tolist()}")
    moves = synth.design(synth.example("spider_moves"))
    print(f"spider_moves keeps its limits in {share_in_fresh_draws(moves, 0, 1000):.3f} of 1000")


def design_and_export(seed):
    """Whether a design at 60 times the crossover is met, and its export by a sweep of its own."""
    loop, spec = halved(seed)
    loop.sample_rate = float(
        f"{60 * synth.analyze(loop, spec, at=[1]).margins[0].crossover_hz:.3g}"
    )
    spec = replace(spec, noise_bandwidth=None)
    if seed % 4 < 2:
        spec = with_settling_max(spec, "1.25x")
    result = synth.design(loop, spec, shape=("filter", "trigger")[seed % 2])
    exported = synth.export(replace(result, _worst_sines=()), controller=True)
    return result.met, exported.met


def sampled_loops():
    designed, exported = np.array(over(design_and_export, range(40))).T
    print(f"40 generated loops at 60 times the crossover: not met on {np.flatnonzero(~designed)}")
    print(f"  met, but not as an export, on {np.flatnonzero(designed & ~exported)}")


def fresh_loads(seed):
    """Of a trigger that is met, the share of each allowance that 200 fresh frequencies use."""
    loop, spec = halved(seed)
    result = synth.design(loop, spec, shape="trigger", minimize=("noise", "sigma2")[seed % 2])
    if not result.met:
        return None
    hz = np.exp(np.random.default_rng(seed).uniform(*np.log(spec.band), 200))
    fresh = synth.analyze(loop, spec, result, at=hz)
    shaped = synth.Loop(plant=loop.plants, post=loop.post, reset=loop.reset, trigger=result.trigger)
    before, after = abs(loop.sensitivity(hz)), abs(shaped.sensitivity(hz))
    asked = {check.name: check.asked for check in result.requirements}
    return {
        "σ₂ by formula": fresh.sigma2.max() / spec.sigma2_max,
        "σ₂ simulated": fresh.sigma2_simulated.max() / spec.sigma2_max,
        "peak of |S₁|": after.max() / asked["sensitivity_peak"],
        "rise of |S₁|": 20 * np.log10(after / before).max() / spec.sensitivity_loss_db,
        "true peak of |e|": fresh.pseudo_sensitivity_simulated.max() / asked["error_peak"],
    }


def trigger_loops():
    found = over(fresh_loads, range(30))
    met = list(filter(None, found))
    print(f"30 generated loops with a trigger: {len(met)} met; most of each allowance used:")
    for name in met[0]:
        print(f"  {name}: {max(loads[name] for loads in met):.4f}")


if __name__ == "__main__":
    for part in (settling_seeds, trigger_seeds, settling_loops, sampled_loops, trigger_loops):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
