"""A user's objective and the convex program:  python tests/benchmarks/research.py"""

import itertools
import sys
import time
from dataclasses import replace
from pathlib import Path

import cvxpy
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))

from cases import HIGH_HZ, LEAST_MEAN, MEAN_HZ, ROOT

import synth

OWN = {
    "minimize": lambda design: design.sigma2(MEAN_HZ).mean(),
    "subject_to": [synth.Constraint("roll-off", lambda design: design.gain(HIGH_HZ), at_most=1)],
}


def timed(job, *arguments, **options):
    start = time.perf_counter()
    return job(*arguments, **options), time.perf_counter() - start


def least_mean():
    spider = synth.example("spider")
    options = {"harmonics": "hosidf", "constraint": "sigma2"}
    quiet = synth.Problem(spider.loop, replace(spider.spec, noise_gain_max=1.1), options)
    synth.design(spider)  # loads the kernels
    for name, problem, order in ("1.1", quiet, 2), ("1.1", quiet, 4), ("defaults", spider, 4):
        found = []
        for goal in OWN, {"minimize": "noise"}, {"minimize": "sigma2"}:
            runs = [
                timed(synth.design, problem, family="freeform", order=order, seed=seed, **goal)
                for seed in range(10)
            ]
            assert all(result.met for result, _ in runs)
            values = [100 * result.objective_value for result, _ in runs]
            found.append((min(values), max(values), np.median([seconds for _, seconds in runs])))
        known = f"best known {LEAST_MEAN[order]}" if problem is quiet else ""
        times = ", ".join(f"{seconds:.2f} s" for *_, seconds in found)
        print(f"{name}, order {order}: {found[0][0]:.4f} to {found[0][1]:.4f} % {known}; {times}")


def against_the_limit():
    """The program in ln|F|, which a constraint that cannot bind selects, against the limit."""
    choices = ("noise", "sigma2"), ("psi", "sigma2"), ("hosidf", "both")
    for path in sorted((ROOT / "problems").glob("*.toml")):
        problem = synth.load_problem(path)
        if problem.loop.reset is None:
            continue
        differences, seconds, infeasible = [0.0], [0.0], 0
        for minimize, constraint, harmonics in itertools.product(*choices):
            options = {"minimize": minimize, "constraint": constraint, "harmonics": harmonics}
            program = synth.program(problem, **options)
            limit, found = program.solve(), program.solve(None, [program.log_gain[0] <= 1])
            assert found.status == limit.status
            if found.status == "met":
                differences.append(abs(found.value / limit.value - 1))
                seconds.append(timed(program.solve, cvxpy.sum(program.rho))[1])
            else:
                infeasible += 1
        print(
            f"{path.stem}: within {100 * max(differences):.2f} %, {infeasible} of 8 infeasible by "
            f"both; a sum of ρ takes up to {max(seconds):.1f} s"
        )


if __name__ == "__main__":
    least_mean()
    against_the_limit()
