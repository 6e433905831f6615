"""Loops and outside values that several test modules use.

data/reference.json has three kinds of entry. `hosidf_31` is from lukevaneijk/pseudoSensReset, run
in Octave with harmonics up to 31. `converged` is the formula summed to harmonic 20001. `simulated`
is the steady state from rest, on which two simulators that are independent of ours agreed.
"""

import json
from pathlib import Path

import numpy as np

import synth
from synth.jobs.arguments import or_problem
from synth.jobs.tune import tune_within
from synth.search.controllers.tuner import Budget

ROOT = Path(__file__).parents[2]
SPIDER = ROOT / "problems" / "spider.toml"
HARD_PROBLEMS = ROOT / "tests" / "data" / "problems"  # generated, each to show one fault
SMALL_TUNING = HARD_PROBLEMS / "small_tuning.toml"
REFERENCE = json.loads((ROOT / "tests" / "data" / "reference.json").read_text())
PAPERS_NOTCH = "notch(27.5, 6.79, 2.38)"
STAND_IN = "8836 * exp(-85e-6*s) / (s^2 + 8.737*s + 7376)"

# Least peak σ₂ in per cent at a noise gain of 1.1, by the formula, from independent prototypes.
BEST_KNOWN = {
    "spider": {
        ("leadlag", 1): 48.97,
        ("leadlag", 2): 22.06,
        ("notch", 2): 11.16,
        ("freeform", 2): 9.68,
        ("freeform", 4): 0.719,
    },
    "mass_delay": {("notch", 2): 6.54, ("freeform", 2): 5.03, ("freeform", 4): 0.515},
    "sore": {("notch", 2): 2.56, ("freeform", 4): 0.754},
    "mirror_measured": {("notch", 2): 8.4, ("freeform", 2): 6.9, ("freeform", 4): 0.52},
}
# Least noise gain on spider at 15 %, by family, order and constraint, from the same prototypes.
LEAST_NOISE = {
    ("notch", 2, "psi"): 1.037,
    ("freeform", 4, "psi"): 0.824,
    ("freeform", 4, "sigma2"): 0.412,
}
# Least mean σ₂ in per cent over MEAN_HZ on spider, at a noise gain of 1.1 and with |F| ≤ 1 at
# HIGH_HZ, by the order of a free-form filter, from the same prototypes.
LEAST_MEAN = {2: 1.711, 4: 0.435}
MEAN_HZ, HIGH_HZ = np.geomspace(5, 200, 120), np.geomspace(200, 10_000, 60)
# Least peak σ₂ in per cent by the formula, with a factor of order 2 on the trigger.
BEST_KNOWN_TRIGGER = {
    "spider": 0.213,
    "mass_delay": 0.445,
    "parallel_fore": 0.849,
    "fore_lead": 0.765,
}
# Least RMS error over that of the given controller, from independent prototypes: of linear
# controllers by order, and their limit.
BEST_KNOWN_LINEAR = {
    "stage": {4: 0.644, 6: 0.492, 8: 0.480},
    "spider_tune": {4: 0.424, 6: 0.411, 8: 0.405},
    "delay_tune": {4: 0.264, 6: 0.251, 8: 0.247},
}
LINEAR_LIMITS = {"stage": 0.42, "spider_tune": 0.37, "delay_tune": 0.227}
SHORT_BUDGET = Budget(trial_rounds=1, rounds=2, rounds_again=1, extra_rounds=1)
LEAST_PEAK = {"minimize": "sigma2", "constraint": "sigma2", "harmonics": "hosidf"}
# Controllers for a mass, each with its integrator in another place.
MASS = "8836 / s^2"
LEAD = "13.6 * leadlag(33, 300) * lowpass(2000)"
INTEGRATORS = {
    "in post": {"post": f"{LEAD} * (1 + 60/s)"},
    "leaky": {"post": f"{LEAD} * (s + 60) / (s + 0.5)"},
    "twice": {"post": f"{LEAD} * (1 + 60/s) * (1 + 20/s)"},
    "in pre": {"pre": "1 + 60/s", "post": LEAD},
    "in parallel": {"parallel": "60/s", "post": LEAD},
    "under a negative gain": {"pre": "-1 - 60/s", "post": LEAD, "plant": f"-{MASS}"},
    "in the element": {"reset": synth.Reset(0, 1, -60, -1, 0.9), "post": f"-{LEAD}"},
    "with complex zeros": {"post": "13 * (s/170 + 1 + 90/s) / (1 + s/4e3 + s^2/3e7)"},
}


def spider_with(**changes):
    """The paper's controller on the stand-in plant, with some parts changed."""
    parts = {
        "plant": STAND_IN,
        "post": "pid(13.62, 46.51, 33.33, 300) * lowpass(423)",
        "reset": synth.cglp(fl=80, ff=350),
    }
    return synth.Loop(**parts | changes)


@or_problem
def short_tune(loop, spec=None, *, goal=None, order=4, seed=0, progress=None):
    """`synth.tune` with fewer generations, and by default at its lowest order."""
    return tune_within(SHORT_BUDGET, loop, spec, goal, order, seed, progress)


def sampled(plant, hz):
    """Generated data: a model's response, as a measurement."""
    return synth.Measured(hz, spider_with(plant=plant).plants[0].at(hz))


def reference(name, kind):
    """The entries of one kind, as an array for each key."""
    rows = REFERENCE[name][kind]
    return {key: np.array([row[key] for row in rows], float) for key in rows[0]}


def named(kind):
    return [name for name, entries in REFERENCE.items() if kind in entries]
