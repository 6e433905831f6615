"""How good and how safe the designs are, over many runs:  python tests/benchmarks/quality.py"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))

from cases import BEST_KNOWN, LEAST_NOISE, LEAST_PEAK, ROOT
from generated import stable_loop

import synth
from synth.estimators.filters.table import table_of
from synth.loop.loop import cases
from synth.search.filters.goal import Goal
from synth.search.filters.limit import solve_limit
from synth.verification.evidence import Terms

GOALS = [("noise", "psi"), ("noise", "sigma2"), ("sigma2", "sigma2"), ("sigma2", "psi")]
PROBLEMS = {name: synth.example(name) for name in ("spider", "mass_delay", "parallel_fore", "sore")}
PROBLEMS |= {
    path.stem: synth.load_problem(path)
    for path in sorted((ROOT.parent / "shared" / "problems").glob("*_measured.toml"))
}


def designs(problem, spec, seeds, **options):
    return Parallel(-1)(
        delayed(synth.design)(problem.loop, spec, seed=seed, **options) for seed in seeds
    )


def report(label, found, best, allowance):
    reached = sum(value <= best * (1 + allowance) for value in found[1:])
    print(
        f"{label}: best known {best}, seed 0 {found[0]:.4g}, reached on {reached} of 10 other seeds"
    )


def best_known():
    for name in (name for name in BEST_KNOWN if name in PROBLEMS):
        problem, allowance = PROBLEMS[name], 0.05 if name.endswith("measured") else 0.02
        for (family, order), best in BEST_KNOWN[name].items():
            spec = replace(problem.spec, noise_gain_max=1.1)
            found = designs(problem, spec, range(11), family=family, order=order, **LEAST_PEAK)
            report(
                f"{name}, {family} {order}",
                [100 * one.sigma2_peak for one in found],
                best,
                allowance,
            )
    spider = PROBLEMS["spider"]
    for (family, order, constraint), best in LEAST_NOISE.items():
        options = {
            "family": family,
            "order": order,
            "constraint": constraint,
            "harmonics": "hosidf",
        }
        found = designs(spider, spider.spec, range(11), **options)
        report(
            f"noise gain, {family} {order}, {constraint}",
            [one.noise_gain for one in found],
            best,
            0.02,
        )


def doubled_grid():
    for name, problem in PROBLEMS.items():
        table, moves = table_of(cases(problem.loop), problem.spec, "hosidf"), []
        for objective, constraint in GOALS:
            spec = replace(problem.spec, noise_gain_max=1.1 if objective == "sigma2" else 2)
            coarse, fine = (
                solve_limit(
                    table, Goal(Terms(spec, "hosidf", constraint == "psi"), objective), n
                ).value
                for n in (1, 2)
            )
            moves.append(f"{coarse:.4g} ({100 * (fine / coarse - 1):+.2f} %)")
        print(f"limits of {name}, and their change on the doubled grid: {', '.join(moves)}")


def random_loops():
    def job(seed):
        (minimize, constraint), harmonics = GOALS[seed % 4], "both" if seed % 5 == 0 else "hosidf"
        options = {"minimize": minimize, "constraint": constraint, "harmonics": harmonics}
        return delayed(synth.design)(
            *stable_loop(np.random.default_rng(seed)), family="freeform", order=6, **options
        )

    results = Parallel(-1)(job(seed) for seed in range(50))
    unknown = sum(any("limit is unknown" in text for text in one.advice) for one in results)
    distances = [100 * one.distance_to_limit for one in results if one.met and one.order]
    statuses = {
        status.value: sum(one.status is status for one in results) for status in synth.Status
    }
    print(f"50 generated loops: {statuses}, limit unknown on {unknown}")
    print(f"  above the limit: least {min(distances):.2f} %, median {np.median(distances):.1f} %")


def fresh_frequencies():
    spider = PROBLEMS["spider"]
    parts = {name: getattr(spider.loop, name) for name in ("post", "reset")}
    robust = synth.Loop(
        plant=spider.loop.plants, tolerance=synth.Tolerance(gain=0.06, delay=15e-6), **parts
    )
    sore = PROBLEMS["sore"]
    more = {
        "spider with tolerances": replace(spider, loop=robust),
        "sore up to 700 Hz": replace(sore, spec=replace(sore.spec, band=(1, 700))),
    }
    for name, problem in (PROBLEMS | more).items():
        result = synth.design(problem.loop, problem.spec)
        hz = np.exp(np.random.default_rng(7).uniform(*np.log(problem.spec.band), 500))
        load = synth.analyze(
            problem.loop, problem.spec, result, at=hz
        ).sigma2_simulated / problem.spec.bound(hz)
        print(
            f"{name}: {result.status}, {result.family} {result.order}, "
            f"fresh σ₂ {load.max():.3f} times the bound"
        )


if __name__ == "__main__":
    best_known()
    doubled_grid()
    random_loops()
    fresh_frequencies()
