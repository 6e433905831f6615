"""The time of whole commands:  python tests/benchmarks/commands.py

They are run in turn, so that all meet the same machine.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
REPEATS = 3
SPIDER, SORE, PCI, MOVES, TUNE = (
    ROOT / "problems" / f"{name}.toml"
    for name in ("spider", "sore", "shaped_pci", "spider_moves", "spider_tune")
)


def seconds(*arguments, **environment):
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "synth", *map(str, arguments)],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
    )
    assert done.returncode in (0, 1), done.stderr
    return time.perf_counter() - start


def main(scratch):
    text = SPIDER.read_text("utf-8")
    variants = {
        "uncertain": text + "\n[tolerance]\ngain = 0.06\ndelay = 15e-6\n",
        "sampled": text.replace("[reset]", "sample_rate = 20000\n[reset]"),
        "long": text + '\n[[scenario]]\nsignal = "move"\nduration = 100\nsettling_max = "1.25x"\n',
    }
    for name, content in variants.items():
        (scratch / f"{name}.toml").write_text(content, "utf-8")
    uncertain, sampled, long = (scratch / f"{name}.toml" for name in variants)
    out = scratch / "out"
    commands = {
        "spider": ["design", SPIDER],
        "spider with tolerances": ["design", uncertain],
        "spider's trigger": ["design", SPIDER, "--shape=trigger", "--minimize=sigma2"],
        "spider with a move of 100 s": ["design", long],
        "spider at 20 kHz, with its report": ["design", sampled, "-o", out],
        "  and its export": ["export", out, "--controller"],
        "spider_moves": ["design", MOVES],
        "sore": ["design", SORE],
        "shaped_pci": ["design", PCI],
        "tuning spider_tune": ["tune", TUNE],
        "the same at order 4": ["tune", TUNE, "--order", "4"],
    }
    # The first round fills the caches.
    rounds = [[seconds(*line) for line in commands.values()] for _ in range(1 + REPEATS)]
    for label, times in zip(commands, zip(*rounds[1:], strict=True), strict=True):
        print(f"{label}: {statistics.median(times):.1f} s")
    cold, warm = (seconds("design", MOVES, NUMBA_CACHE_DIR=str(out)) for _ in range(2))
    print(f"the first run of spider_moves takes {cold - warm:.1f} s more")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
