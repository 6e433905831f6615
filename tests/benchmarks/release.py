"""Whole commands beside those of release 0.2.0, in one run:  python tests/benchmarks/release.py

It needs the git history. Commands are run in turn, so that all meet the same machine.
"""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
RELEASE, REPEATS = "acea0ee", 3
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
    text = SPIDER.read_text("utf-8")
    variants = {
        "uncertain": text + "\n[tolerance]\ngain = 0.06\ndelay = 15e-6\n",
        "sampled": text.replace("[reset]", "sample_rate = 20000\n[reset]"),
        "long": text + '\n[[scenario]]\nsignal = "move"\nduration = 100\nsettling_max = "1.25x"\n',
    }
    for name, content in variants.items():
        (scratch / f"{name}.toml").write_text(content, "utf-8")
    uncertain, sampled, long = (scratch / f"{name}.toml" for name in variants)

    plain, out = ["design", SPIDER], scratch / "out"
    before, now, with_move = in_turn((old, plain), (ROOT, plain), (ROOT, ["design", long]))
    tell("spider", before, now)
    print(
        f"  with a move of 100 s: {with_move:.2f} s, {with_move / before:.1f} times the release's"
    )
    release, tuning = in_turn(
        (old, plain), (ROOT, ["tune", ROOT / "problems" / "spider_tune.toml"])
    )
    print(f"tuning spider_tune: {tuning:.1f} s, {tuning / release:.1f} times the release's spider")
    both = ["design", sampled, "-o", out], ["export", out, "--controller"]
    times = in_turn(*((tree, line) for tree in (old, ROOT) for line in both))
    tell("spider at 20 kHz, with its report", times[0], times[2])
    tell("  and its export", times[1], times[3])
    for label, line in (
        ("spider_moves", ["design", MOVES]),
        ("spider's trigger", [*plain, "--shape=trigger", "--minimize=sigma2"]),
        ("spider with tolerances", ["design", uncertain]),
        ("sore", ["design", SORE]),
        ("shaped_pci", ["design", PCI]),
    ):
        tell(label, *in_turn((old, line), (ROOT, line)))
    cold, warm = (seconds(ROOT, "design", MOVES, NUMBA_CACHE_DIR=str(out)) for _ in range(2))
    print(f"the first run of spider_moves takes {cold - warm:.1f} s more")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
