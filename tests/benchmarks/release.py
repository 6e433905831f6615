"""Whole commands beside those of release 0.1.0, in one run:  python tests/benchmarks/release.py

It needs the git history. Commands are run in turn, so that all meet the same machine.
"""

import io
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
RELEASE, REPEATS = "26f81ba", 3
SPIDER, SORE, PCI, MOVES = (
    ROOT / "problems" / f"{name}.toml" for name in ("spider", "sore", "shaped_pci", "spider_moves")
)


def seconds(tree, *arguments, **environment):
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "synth", *map(str, arguments)],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree)} | environment,
        capture_output=True,
    )
    assert done.returncode in (0, 1), done.stderr
    return time.perf_counter() - start


def in_turn(*commands):
    """The median seconds of each (tree, arguments), after one run each to fill the caches."""
    runs = [[seconds(tree, *line) for tree, line in commands] for _ in range(1 + REPEATS)]
    return [statistics.median(column) for column in zip(*runs[1:], strict=True)]


def tell(label, before, now):
    print(f"{label}: {before:.2f} s and now {now:.2f} s, {before / now:.2f} times as fast")


def main(scratch):
    old = scratch / "release"
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(old, filter="data")
    uncertain = Path(shutil.copy(SPIDER, scratch))
    with uncertain.open("a", encoding="utf-8") as file:
        file.write("\n[tolerance]\ngain = 0.06\ndelay = 15e-6\n")

    tell("--help", *in_turn((old, ["--help"]), (ROOT, ["--help"])))
    plain = ["design", SPIDER]
    reported, trigger = [*plain, "-o", scratch], [*plain, "--shape=trigger", "--minimize=sigma2"]
    before, now, reported_before, reported_now, moves, shaped = in_turn(
        (old, plain), (ROOT, plain), (old, reported), (ROOT, reported),
        (ROOT, ["design", MOVES]), (ROOT, trigger),
    )  # fmt: skip
    tell("spider", before, now)
    tell("  what its report adds", reported_before - before, reported_now - now)
    for label, taken in (("spider_moves", moves), ("spider's trigger", shaped)):
        print(f"{label}: {taken:.2f} s, {taken / before:.2f} times the release's spider")
    first = seconds(ROOT, "design", MOVES, NUMBA_CACHE_DIR=str(scratch / "cache"))
    print(f"the first run of spider_moves takes {first - moves:.1f} s more")
    for label, path in (("spider with tolerances", uncertain), ("sore", SORE), ("shaped_pci", PCI)):
        tell(label, *in_turn((old, ["design", path]), (ROOT, ["design", path])))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
