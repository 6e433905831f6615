"""`synth tune` in many cases:  python tests/benchmarks/tuning.py [seeds | plants | friction]"""

import itertools
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))

from cases import BEST_KNOWN_LINEAR, ROOT
from fresh import Fresh, shares_of_limits
from friction import settling_times
from generated import stage_under_pid
from recovery import slowest_recovery

import synth

ORDERS = 4, 6, 8
SHARED = ROOT.parent / "shared"
MEASURED = {
    "measured stage": (
        "frf/stage.csv",
        "pid(350, 1, 2, 25) * notch(31, zero_damping=0.1, pole_damping=0.5) * lowpass(60)",
        2000,
    ),
    "mirror": ("frf/mirror.csv", "-8.387e7 / s * lowpass(250)", 6400),
    "motor": (  # a generated measurement
        "inputs/motor.csv",
        "pid(0.3, 1, 3, 40) * notch(52.5, zero_damping=0.02, pole_damping=0.5) * lowpass(200)",
        4000,
    ),
}


def over(function, arguments):
    return Parallel(-1)(delayed(function)(argument) for argument in arguments)


def recoveries(tuning):
    """For both controllers, the periods of the crossover that the C needs after saturation."""
    return [
        round(float(slowest_recovery(each.result)), 1) for each in (tuning.linear, tuning.reset)
    ]


def seeds():
    """The goals under a new record, over the given controller's. Order 6 has several seeds."""

    def goals(run):
        name, order, seed = run
        tuning = synth.tune(problem_of(name), order=order, seed=seed)
        given, *tuned = (Fresh(tuning, each.name).goal(tuning.goal) for each in tuning.controllers)
        shares = np.where([tuning.linear.met, tuning.reset.met], tuned, np.inf) / given
        limit = (tuning.linear_limit or np.nan) / tuning.given.goal
        print(*run, tuning.lead, shares.round(4), f"limit {limit:.4f}", flush=True)

    names = [*BEST_KNOWN_LINEAR, *(["mirror"] if (SHARED / MEASURED["mirror"][0]).exists() else [])]
    runs = [*itertools.product(names, [6], range(5)), *itertools.product(names, [4, 8], [0])]
    over(goals, runs)


def generated(number):
    """Every other one has a tolerance, and every fourth has the settling of a move as its goal."""
    rng = np.random.default_rng(number)
    loop, crossover = stage_under_pid(rng)
    loop.sample_rate = float(f"{crossover * rng.uniform(60, 200):.2g}")
    loop.delay = 0.5 / loop.sample_rate
    loop.tolerance = synth.Tolerance(gain=0.05 * (number % 2))
    if number % 4 != 2:
        return synth.Problem(loop, None)
    move = synth.Scenario(signal="move", duration=2 / crossover, within=0.002)
    spec = synth.Spec(band=(crossover / 30, 10 * crossover), scenarios=[move])
    return synth.Problem(loop, spec, {"goal": "move:settling_time"})


def measured(name):
    file, linear, rate = MEASURED[name]
    loop = synth.Loop(plant=synth.read_frf(SHARED / file), linear=linear, sample_rate=rate)
    return synth.Problem(loop, None)


def problem_of(name):
    if name in BEST_KNOWN_LINEAR:
        return synth.example(name)
    return measured(name) if name in MEASURED else generated(name)


def trial(run):
    """One tuning. At order 6 both controllers are also tried under new signals, and in C."""
    name, order = run
    tuning = synth.tune(problem_of(name), order=order)
    met = [each for each in (tuning.linear, tuning.reset) if each.met]
    row = {
        "lead": tuning.lead,
        "met": len(met),
        "linear": tuning.linear.goal / tuning.given.goal,
        "limit": (tuning.linear_limit or np.nan) / tuning.linear.goal,
        "reset": tuning.reset.goal / tuning.linear.goal,
        "with F": bool(tuning.reset.factor.filter_expression),
        "needs this noise": bool(tuning.warnings),
    }
    if order == 6:
        shares = [max(shares_of_limits(tuning, each.name).values()) for each in met]
        errors = [abs(Fresh(tuning, each.name).goal(tuning.goal) / each.goal - 1) for each in met]
        row |= {"most used": max(shares), "goal error": max(errors)}
        row["recovery"] = max(recoveries(tuning))
    doubts = [doubt[:90] for each in met for doubt in each.result.doubts]
    print(name, order, tuning.goal, row, doubts, flush=True)
    return row


def plants():
    measured_names = [name for name, (file, *_) in MEASURED.items() if (SHARED / file).exists()]
    runs = [*itertools.product(range(20), ORDERS), *((name, 6) for name in measured_names)]
    rows = dict(zip(runs, over(trial, runs), strict=True))
    print(f"met: {sum(row['met'] for row in rows.values())} of {2 * len(rows)}")
    for key in ("most used", "goal error", "recovery"):
        print(f"{key}: {max(row.get(key, 0) for row in rows.values()):.4f}")
    for order in ORDERS:
        at_order = [rows[number, order] for number in range(20)]
        print(f"order {order}:", Counter(row["lead"] for row in at_order))
        for key in ("linear", "limit", "reset"):
            print(f"  {key}:", np.percentile([row[key] for row in at_order], [0, 50, 100]).round(3))
    by_order = np.array([[rows[n, order]["linear"] for order in ORDERS] for n in range(20)])
    print("a higher order is worse:", np.sum(np.diff(by_order) > 0))


def friction():
    """The median settling of the example `stage` under friction, with and without the load step."""

    def tuned(run):
        order, load_step_max = run
        problem = replace(synth.example("stage"), spec=synth.Spec(load_step_max=load_step_max))
        tuning = synth.tune(problem, order=order)
        for each in tuning.controllers:
            seconds = np.median(settling_times(each.result))
            print(
                *run, each.name, f"{each.goal / tuning.given.goal:.3f}", f"{seconds * 1e3:.0f} ms"
            )

    over(tuned, [*((order, "1.05x linear") for order in ORDERS), (6, "1000x linear")])


if __name__ == "__main__":
    for part in (seeds, plants, friction):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
