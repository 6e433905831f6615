"""Responses and disturbances from generated logs:  python tests/benchmarks/logs.py"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))

from generated_logs import (
    EXCITATIONS,
    RATE,
    error_at_standstill,
    excited,
    stage_loop,
    true_error_rms,
)

import synth

SEEDS, ROWS = 20, 1_000_000


def coverage(folder):
    loop, path = stage_loop(), folder / "log.npz"
    for name, excitation in EXCITATIONS.items():
        shares, ratios = [], []
        for seed in range(SEEDS):
            rng = np.random.default_rng(seed)
            injected = excitation(rng)
            force, position = excited(loop, injected, rng)
            np.savez(path, d=injected, u=force, y=position)
            found = synth.read_frf(path, input="u", output="y", injected="d", sample_rate=RATE)
            ratio = abs(found.response / loop.plant_at(found.frequency_hz) - 1) / found.uncertainty
            shares.append(np.mean(ratio <= 1))
            ratios.append(np.median(ratio))
        print(
            f"{name}: within the uncertainty at {np.mean(shares):.1%}, at least {min(shares):.1%}; "
            f"the median error is {np.mean(ratios):.2f} of it"
        )


def long_logs(folder):
    rng = np.random.default_rng(0)
    injected, seconds = rng.normal(0, 1, ROWS), np.arange(ROWS) / RATE
    columns = np.column_stack([injected, *excited(stage_loop(), injected, rng)])
    rows = ["{:.6g},{:.6g},{:.6g}".format(*row) for row in columns.tolist()]
    stamps = (np.datetime64("2024-01-02") + (1e6 * seconds).round().astype("m8[us]")).astype(str)
    tables = {
        "numbers": ("time_s,d,u,y", seconds.tolist(), ""),
        "dates and text": ("timestamp,d,u,y,state", stamps, ",Run"),
        "TwinCAT": ("Name,d,u,y\nSampleTime[ms],0.2,0.2,0.2", (1e3 * seconds).round(1), ""),
    }
    np.savez(folder / "arrays.npz", t=seconds, **dict(zip("duy", columns.T, strict=True)))
    for name, (header, times, end) in tables.items():
        lines = (f"{when},{row}{end}\n" for when, row in zip(times, rows, strict=True))
        (folder / f"{name}.csv").write_text(f"{header}\n{''.join(lines)}")
    for name in ("arrays.npz", *(f"{name}.csv" for name in tables)):
        flags = "--input", "u", "--output", "y", "--injected", "d"
        start = time.perf_counter()
        command = [sys.executable, "-m", "synth", "frf", folder / name, *flags]
        subprocess.run(command, check=True, capture_output=True)
        print(f"synth frf on {ROWS:,} rows, {name}: {time.perf_counter() - start:.1f} s")


def tunings():
    problem = synth.example("logged_stage")
    scenarios = {"4 s, as shipped": problem.spec.scenarios[0]}
    error = error_at_standstill(stage_loop(), np.random.default_rng(2), ROWS / RATE)
    scenarios["200 s"] = synth.Scenario(signal=(np.arange(ROWS) / RATE, error), input="error")
    for name, scenario in scenarios.items():
        start = time.perf_counter()
        tuning = synth.tune(problem.loop, synth.Spec(scenarios=[scenario]))
        print(f"tune on a log of {name}: {time.perf_counter() - start:.1f} s, {tuning.lead}")
        print(f"  linear limit {tuning.linear_limit:.4g}")
        for each in (tuning.given, tuning.linear, tuning.reset):
            foreseen = each.result.scenarios[0].rms_error
            true = true_error_rms(each.problem.loop, each.result.filter)
            print(f"  {each.name}: {foreseen:.4g} by the logs, {true:.4g} in the true loop")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        coverage(Path(scratch))
        long_logs(Path(scratch))
    tunings()
