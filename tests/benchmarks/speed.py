"""Times synth and its baselines in one run:  python tests/benchmarks/speed.py"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import differential_evolution

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))

from cases import ROOT, SPIDER, STAND_IN
from integrator import steady_state

import synth
from synth.estimators.nodes import NoiseWeights
from synth.families.builtin import FAMILIES
from synth.families.space import space_of
from synth.linear.expression import parse
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.loop import cases
from synth.loop.spec import room_for
from synth.runtime.threads import one_blas_thread
from synth.search.filters.goal import Goal
from synth.search.filters.places import FilterDesigner
from synth.search.filters.smooth import SmoothSearch
from synth.simulation.event_loop.steady import Simulator
from synth.verification.evidence import Terms
from synth.verification.given import GivenLoop

FREEFORM = FAMILIES["freeform"]
LEAST_PEAK = [
    "--minimize=sigma2",
    "--constraint=sigma2",
    "--harmonics=hosidf",
    "--noise-gain-max=1.1",
]


def timed(work, repeats=3):
    """The median time, and every answer. `work` is given the number of the repeat."""
    seconds, answers = [], []
    for repeat in range(repeats):
        start = time.perf_counter()
        answers.append(work(repeat))
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), answers


def command(*arguments, repeats=3):
    """The median seconds and the peak megabytes of a whole command."""

    def run(_):
        line = [sys.executable, "-m", "synth", *map(str, arguments)]
        child = subprocess.Popen(line, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        assert child.returncode == 0, line
        return usage.ru_maxrss / 1024

    seconds, megabytes = timed(run, repeats)
    return seconds, max(megabytes)


def evolution(designer, seed):
    """The baseline, with SciPy's defaults, on synth's own rows and without their gradients."""
    spec, room = designer.goal.spec, designer.goal.terms.room
    estimator, space = designer.goal.estimator(designer.place), space_of(FREEFORM, 4, room, {})
    hz, rows = estimator.nodes.hz, estimator.sources[0]
    weights = NoiseWeights(spec, designer.table.pre, estimator.nodes, synth.Block())
    noise, band = weights.on_noise, weights.on_band
    in_band = (hz >= spec.band[0]) & (hz <= spec.band[1])

    def cost(theta):
        corners, dampings = np.exp(theta).reshape(4, 2).T
        u = np.outer(corners**-2, hz * hz)
        size = (1 - u) ** 2 + 4 * dampings[:, None] ** 2 * u
        y = size[1] / size[0] * size[3] / size[2]
        widest = np.minimum(room.highest_hz / corners, corners / room.lowest_hz)
        excess = np.log([
            (noise @ (1 / y)) * (band @ y) / spec.noise_gain_max**2,
            y[-1] / y[in_band].min() / spec.jump_gain_max**2,
            y.max() / y.min() / 10 ** (spec.gain_range_db / 10),
            (2 * dampings / (widest + 1 / widest)).max(),
        ])  # fmt: skip
        return np.log((rows.top @ y / (rows.bottom @ y)).max()) + 20 * np.maximum(excess, 0).sum()

    found = differential_evolution(cost, np.column_stack(space.bounds), rng=seed)
    return FREEFORM.build(np.exp(found.x))


def search_against_evolution(problem):
    spec = replace(problem.spec, noise_gain_max=1.1)
    goal = Goal(Terms(spec, "hosidf", room=room_for(spec, None)), "sigma2")
    designer = FilterDesigner.of(GivenLoop(problem.loop, spec), goal, seed=0)
    table, place, fits = designer.table, designer.place, designer.fits

    def search(order):
        def best(seed):
            found = SmoothSearch(place, goal, fits, seed).best(FREEFORM, order)
            return found.space.block(found.point)

        return timed(best, 5)

    baseline, fourth, eighth = (
        timed(lambda seed: evolution(designer, seed), 5),
        search(4),
        search(8),
    )
    for name, (seconds, filters) in {
        "evolution": baseline,
        "order 4": fourth,
        "order 8": eighth,
    }.items():
        peaks = sorted(100 * table.peak(filter) for filter in filters)
        print(f"search, {name}: {seconds:.2f} s, σ₂ {peaks[0]:.3f} to {peaks[-1]:.3f} %")
    print(f"  order 4 is {baseline[0] / fourth[0]:.1f} times as fast as evolution")
    print(f"  order 8 takes {eighth[0] / fourth[0]:.1f} times as long as order 4")
    whole = [
        command("design", SPIDER, "--family=freeform", f"--order={n}", *LEAST_PEAK)[0]
        for n in (4, 8)
    ]
    print(
        f"whole command, order 4: {whole[0]:.2f} s, "
        f"{baseline[0] / whole[0]:.1f} times as fast as evolution"
    )
    print(f"whole command, order 8: {whole[1]:.2f} s")


def simulator_against_solve_ivp(problem):
    case, hz = cases(problem.loop)[0], np.geomspace(1, 1000, 200)
    ours, (states, *_) = timed(lambda _: Simulator(JumpSpectrum(case))(hz))
    loose = {"settle": 0.3, "rtol": 1e-5, "max_step": 1e-3}
    theirs, (solved,) = timed(lambda _: [steady_state(case, f, **loose)[0] for f in hz], 1)
    # Below 1e-4 the ODE solver's σ₂ is its own error and its leftover transient.
    apart = [
        abs(b / a.sigma2 - 1)
        for a, b in zip(states, solved, strict=True)
        if a.periodic and a.sigma2 > 1e-4
    ]
    print(
        f"200 steady states: {ours:.2f} s against {theirs:.1f} s, {theirs / ours:.0f} times as fast"
    )
    print(
        f"  σ₂ apart by {100 * np.median(apart):.3f} % (median) "
        f"and {100 * np.quantile(apart, 0.95):.2f} % (95th percentile)"
    )


def scaling(folder):
    text, problem = SPIDER.read_text(encoding="utf-8"), folder / "problem.toml"

    def design(label, plant):
        problem.write_text(text.replace(f'"{STAND_IN}"', plant), encoding="utf-8")
        seconds, megabytes = command("design", problem, "--family=freeform", repeats=1)
        print(f"{label}: {seconds:.1f} s, {megabytes:.0f} MB")

    for count in (1, 10):
        design(f"{count} plants", str([f"{1 + 0.005 * k} * {STAND_IN}" for k in range(count)]))
    for points in (2000, 20_000, 200_000):
        hz = np.linspace(0.5, 5000, points)
        response = parse(STAND_IN).at(hz)
        rows = np.column_stack([hz, response.real, response.imag])
        np.savetxt(folder / "data.csv", rows, delimiter=",", header="freq_hz,re,im", comments="")
        design(f"{points} generated points", '{ file = "data.csv" }')


def commands():
    print("default design, spider: {:.1f} s, {:.0f} MB".format(*command("design", SPIDER)))
    for path in sorted((ROOT.parent / "shared" / "problems").glob("*_measured.toml")):
        seconds, megabytes = command("design", path, "--family=freeform", "--order=4")
        print(f"freeform 4, {path.stem}: {seconds:.1f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    with one_blas_thread(), tempfile.TemporaryDirectory() as scratch:
        commands()
        scaling(Path(scratch))
        search_against_evolution(synth.example("spider"))
        simulator_against_solve_ivp(synth.example("spider"))
