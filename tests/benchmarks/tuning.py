"""`synth tune` over seeds and plants:  python tests/benchmarks/tuning.py [seeds | plants]"""

import sys
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))

from cases import BEST_KNOWN_TUNING, ROOT
from fresh import Fresh, shares_of_limits
from generated import stage_under_pid
from recovery import slowest_recovery

import synth

SHARED = ROOT.parent / "shared"
MEASURED = {
    "stage": (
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
    for name, best_known in BEST_KNOWN_TUNING.items():

        def goals(seed, name=name):
            tuning = synth.tune(synth.example(name), seed=seed)
            given, *tuned = (
                Fresh(tuning, each.name).goal(tuning.goal) for each in tuning.controllers
            )
            shares = np.round(np.divide(tuned, given), 4)
            print(name, seed, tuning.best, shares, recoveries(tuning), flush=True)
            return np.where([tuning.linear.met, tuning.reset.met], tuned, np.inf) / given

        for kind, found in zip(best_known, np.transpose(over(goals, range(10))), strict=True):
            reached = np.sum(found <= 1.08 * best_known[kind])
            print(
                f"{name}, {kind}: {found.min():.3f} to {found.max():.3f}; within 8 % on {reached}"
            )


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
    if name == "README":
        return synth.example("stage")
    return measured(name) if name in MEASURED else generated(name)


def trial(name):
    tuning = synth.tune(problem_of(name))
    met = [each for each in (tuning.linear, tuning.reset) if each.met]
    shares = {each.name: shares_of_limits(tuning, each.name) for each in met}
    errors = [abs(Fresh(tuning, each.name).goal(tuning.goal) / each.goal - 1) for each in met]
    row = {
        "best": tuning.best,
        "met": len(met),
        "linear": tuning.linear.goal / tuning.given.goal,
        "reset": tuning.reset.goal / tuning.linear.goal,
        "most used": max((max(each.values()) for each in shares.values()), default=0),
        "goal error": max(errors, default=0),
        "recovery": max(recoveries(tuning)),
        "needs this noise": bool(tuning.warnings),
    }
    doubts = [doubt[:90] for each in met for doubt in each.result.doubts]
    print(
        name,
        tuning.goal,
        row,
        shares if row["most used"] > 1 else "",
        tuning.reset.factor,
        doubts,
        flush=True,
    )
    return row


def plants():
    names = ["README", *(name for name, (file, *_) in MEASURED.items() if (SHARED / file).exists())]
    rows = over(trial, [*names, *range(20)])
    print(f"met: {sum(row['met'] for row in rows)} of {2 * len(rows)}")
    for key in ("most used", "goal error", "recovery"):
        print(f"{key}: {max(row[key] for row in rows):.4f}")
    generated_rows = rows[len(names) :]
    print(
        "linear over given:", np.percentile([row["linear"] for row in generated_rows], [0, 50, 100])
    )
    print("reset over linear:", np.round(sorted(row["reset"] for row in generated_rows), 3))
    print("resets won:", sum(row["best"] == "reset" for row in generated_rows))


if __name__ == "__main__":
    for part in (seeds, plants):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
