"""`synth.certify` in many cases:  python tests/benchmarks/stability.py [sizes | tuned | risky]"""

import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))

from generated import diverges, risky_loop
from tuning import generated, over

import synth


def timed(subject, **options):
    start = time.perf_counter()
    certificate = synth.certify(subject, **options)
    return certificate, time.perf_counter() - start


def sizes():
    """One plant, whose delay takes more states at each higher sample rate."""
    loop = synth.example("mass_delay").loop
    synth.certify(loop, 5000)  # loads the compiled kernel
    for rate in (6e3, 16e3, 26e3, 36e3, 44e3, 64e3):
        certificate, seconds = timed(loop, sample_rate=rate, max_states=60)
        print(len(certificate.plants[0].states), certificate.status, f"{seconds:.2f} s", flush=True)


def tuned():
    """The reset controllers of the 20 generated stages of tuning.py, at the default order."""
    results = over(lambda number: synth.tune(generated(number)).reset.result, range(20))
    certificates, seconds = zip(*map(timed, results), strict=True)
    states = [len(each.plants[0].states) for each in certificates]
    print("by certify:", Counter(each.status for each in certificates))
    print("in the verdict:", Counter(each.stability.status for each in results))
    print("frequency test:", Counter(each.margins[0].stability_test for each in results))
    print(f"{min(states)} to {max(states)} states:", np.percentile(seconds, [0, 50, 100]), "s")


def risky():
    """Loops that are stable without resets, until 200 of each kind have diverged with them."""

    def outcomes(run):
        is_sampled, seed = run
        rng, found = np.random.default_rng(seed), []
        while sum(diverging for diverging, *_ in found) < 20:
            loop = risky_loop(rng, is_sampled=is_sampled)
            certificate = synth.certify(loop)
            found.append(
                (diverges(loop), certificate.status, certificate.frequency_tests[0].outcome)
            )
        return found

    for is_sampled in (True, False):
        runs = over(outcomes, [(is_sampled, seed) for seed in range(10)])
        print("sampled" if is_sampled else "continuous", "(diverges, proof, frequency test)")
        for key, count in sorted(Counter(row for run in runs for row in run).items()):
            print(" ", *key, count, flush=True)


if __name__ == "__main__":
    for part in (sizes, tuned, risky):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
