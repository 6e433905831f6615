"""The time and memory of whole commands:  python tests/benchmarks/commands.py [CHECKOUT]

With the folder of another checkout, such as an earlier release, each command runs there too. The
commands are run in turn, so that all meet the same machine.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
REPEATS = 5
SPIDER, SORE, PCI, MOVES, TUNE = (
    ROOT / "problems" / f"{name}.toml"
    for name in ("spider", "sore", "shaped_pci", "spider_moves", "spider_tune")
)
NOTCH = "--filter", "notch(27.5, 6.79, 2.38)"


def measured(checkout, arguments, cache):
    """The seconds on the clock and of the processor, and the peak megabytes."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    start = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "synth", *map(str, arguments)],
        cwd=checkout,
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    assert child.returncode in (0, 1), arguments
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def with_moves(count):
    """Spider at 10 kHz with a noisy sensor, and so many moves whose settling is held."""
    text = SPIDER.read_text("utf-8").replace("85e-6", "100e-6")
    text = text.replace("[reset]", "sample_rate = 10000\n[sensor]\nnoise = 1e-4\n[reset]")
    for number in range(count):
        text += f'\n[[scenario]]\nname = "m{number}"\nsignal = "move"\nwithin = 0.003\n'
        text += f'duration = {0.01 + 0.001 * number:.3f}\nsettling_max = "1.25x"\n'
    return text


def commands_in(folder):
    text = SPIDER.read_text("utf-8")
    variants = {
        "uncertain": text + "\n[tolerance]\ngain = 0.06\ndelay = 15e-6\n",
        "sampled": text.replace("[reset]", "sample_rate = 20000\n[reset]"),
        "long": text + '\n[[scenario]]\nsignal = "move"\nduration = 100\nsettling_max = "1.25x"\n',
        "five": with_moves(5),
        "fifty": with_moves(50),
    }
    for name, content in variants.items():
        (folder / f"{name}.toml").write_text(content, "utf-8")
    uncertain, sampled, long, five, fifty = (folder / f"{name}.toml" for name in variants)
    out = folder / "out"
    return {
        "spider": ["design", SPIDER],
        "spider with tolerances": ["design", uncertain],
        "spider's trigger": ["design", SPIDER, "--shape=trigger", "--minimize=sigma2"],
        "spider with a move of 100 s": ["design", long],
        "spider at 20 kHz, with its report": ["design", sampled, "-o", out],
        "  and its export": ["export", out, "--controller"],
        "spider_moves": ["design", MOVES],
        "sore": ["design", SORE],
        "shaped_pci": ["design", PCI],
        "verifying 5 moves": ["verify", five, *NOTCH],
        "verifying 50 moves": ["verify", fifty, *NOTCH],
        "tuning spider_tune": ["tune", TUNE],
        "first run: spider": ["design", SPIDER],
        "first run: spider_moves, with its report": ["design", MOVES, "-o", out],
        "  and its first export": ["export", out, "--controller", "--sample-rate", 20_000],
        "first run: spider_moves": ["design", MOVES],
    }


def main(scratch, checkouts):
    folders = [Path(tempfile.mkdtemp(dir=scratch)) for _ in checkouts]
    commands = [commands_in(folder) for folder in folders]
    found = {label: [[] for _ in checkouts] for label in commands[0]}
    for _ in range(1 + REPEATS):  # the first round fills the caches
        caches = list(folders)
        for label, runs in found.items():
            for number, checkout in enumerate(checkouts):
                if label.startswith("first run"):
                    caches[number] = tempfile.mkdtemp(dir=scratch)
                runs[number].append(measured(checkout, commands[number][label], caches[number]))
    for label, runs in found.items():
        own, *others = np.median(np.array(runs)[:, 1:], axis=1)
        line = "{}: {:.2f} s, {:.2f} s of the processor, {:.0f} MB".format(label, *own)
        for other in others:
            line += "; {:.2f}, {:.2f} and {:.2f} of the other's".format(*own / other)
        print(line)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(folder, [ROOT, *map(Path, sys.argv[1:])])
