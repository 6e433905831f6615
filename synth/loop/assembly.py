"""From a loop's parts, as the user gave them, to the cases that the numerical methods work on."""

import copy
from dataclasses import replace

import numpy as np

from synth.errors import InputError
from synth.linear.block import Block, adjusted, cautions_about, rate_of
from synth.linear.convert import Plant
from synth.linear.discrete import unwarped
from synth.linear.measured import Measured
from synth.linear.values import MaybeNone
from synth.loop.case import Case
from synth.loop.reset import Reset, pass_through, snapshot, without_linear_states
from synth.loop.tolerance import Tolerance, corners
from synth.runtime.threads import one_blas_thread
from synth.wording import Kind

MAX_CASES = 500
"""Of plants times corners. Each takes about 5 MB and a third of a second in a design by formula."""

# The change in 1 + L by which a discrete controller may differ from its continuous twin.
_NOTABLE_WARP = 0.1


class Parts:
    """The parts of a loop. An instance of this class itself holds them as the user gave them."""

    plants: tuple[Plant, ...]
    reset: Reset | MaybeNone
    pre: Block
    parallel: Block
    post: Block
    trigger: Block
    linear: Block | None
    delay: float
    sample_rate: float | None
    crossover: float | None
    tolerance: Tolerance
    name: str


def controller_blocks(parts: Parts) -> dict[str, Block]:
    """The controller's blocks, by their role."""
    blocks = {
        role: getattr(parts, role) for role in ("pre", "parallel", "post", "trigger", "linear")
    }
    blocks["reset.post"] = parts.reset.post if parts.reset else None
    return {role: block for role, block in blocks.items() if block}


def is_only_linear(parts: Parts) -> bool:
    """Whether `linear` is all the controller that was given."""
    return bool(parts.linear and not parts.reset and is_one(parts.pre) and is_one(parts.post))


def fingerprint(parts: Parts) -> list[object]:
    """Values that change when an array, the reset element or a measurement is changed in place."""
    marks: list[object] = []
    for part in (*parts.plants, *controller_blocks(parts).values()):
        if isinstance(part, Measured):
            marks += [part._data_identity, part.name, part.unstable_poles]
            marks += [part.notes, part.warnings]
        else:
            marks += [part.zeros.tobytes(), part.poles.tobytes(), part.gain, part.delay]
    if reset := parts.reset:
        marks += [reset.D, *(array.tobytes() for array in (reset.A, reset.B, reset.C, reset.gamma))]
    return marks


class Assembly:
    """The cases, and what was solved to get them. It holds copies and never changes."""

    def __init__(self, parts: Parts) -> None:
        self.fingerprint = fingerprint(parts)
        self.sample_rate = _sample_rate(parts)
        self.gain = 1.0
        self.linear_cases = _linear_cases(parts)
        self.cases = _reset_cases(parts)
        if is_only_linear(parts):
            self.cases, self.linear_cases = self.linear_cases, ()
        if parts.crossover is not None:
            self.gain = _gain_for(self.cases[0], parts.crossover)
            self.cases = tuple(
                replace(case, post=case.post * self.gain, gain_is_solved=True)
                for case in self.cases
            )

    def __deepcopy__(self, memo: dict[int, object]) -> "Assembly":
        return self


def is_one(block: Block) -> bool:
    return block.gain == 1 and not block.roots.size and not block.delay


def require_few_enough(count: int) -> None:
    if count > MAX_CASES:
        raise InputError(
            f"plant has {count:,} entries, tolerance corners included, and the limit is "
            f"{MAX_CASES}; keep the extremes, or cover the spread with a tolerance."
        )


def about_warping(parts: Parts, assembly: Assembly) -> list[str]:
    """A caution where the loop feels that a discrete block is judged as its continuous twin."""
    twins = {role: block for role, block in controller_blocks(parts).items() if rate_of(block)}
    if not is_only_linear(parts):
        twins.pop("linear", None)
    if not twins or assembly.sample_rate is None:
        return []
    change, hz = max(_warping(case, twins, assembly.sample_rate) for case in assembly.cases)
    return [Kind.WARPING.sentence({"hz": hz, "change": change})] if change > _NOTABLE_WARP else []


def about_blocks(parts: Parts) -> list[str]:
    """The questions that the way in which the blocks were stated raises."""
    blocks = [*(("plant", plant) for plant in parts.plants), *controller_blocks(parts).items()]
    return [f"{role}: {text}" for role, block in blocks for text in cautions_about(block)]


def _warping(case: Case, twins: dict[str, Block], rate: float) -> tuple[float, float]:
    """The largest relative change in 1 + L from the twins to the discrete blocks, and its Hz."""
    hz = np.append(case.grid[case.grid < 0.499 * rate], 0.499 * rate)
    with np.errstate(all="ignore"):
        loop = discrete = case.base_linear(2j * np.pi * hz)
        for role, twin in twins.items():
            error = twin.at(unwarped(hz, rate)) - twin.at(hz)
            if role == "parallel":
                discrete = discrete * (
                    1 + error / (case.reset.base_linear.at(hz) + case.parallel.at(hz))
                )
            elif role != "trigger":
                discrete = discrete * (1 + error / twin.at(hz))
        change = np.nan_to_num(abs((discrete - loop) / (1 + loop)))
    return float(change.max()), float(hz[change.argmax()])


def _sample_rate(parts: Parts) -> float | None:
    """The loop's, or else that of its discrete blocks. One controller has one rate."""
    owner, rate = "sample_rate is", parts.sample_rate
    for role, block in controller_blocks(parts).items():
        if (own := rate_of(block)) is None:
            continue
        if rate is None:
            owner, rate = f"{role} is at", own
        elif not np.isclose(own, rate, rtol=1e-6, atol=0):
            raise InputError(
                f"{role} is discrete at {own:.8g} Hz, but {owner} {rate:.8g} Hz; "
                f"give one rate, or give {role} in continuous time."
            )
    return rate


def _reset_cases(parts: Parts) -> tuple[Case, ...]:
    reset, parallel = snapshot(parts.reset or pass_through()), parts.parallel
    if not parallel.delay:
        reset, beside = without_linear_states(reset)
        parallel += beside
    return _around(parts, parts.pre, reset, parallel, parts.post * reset.post, parts.trigger)


def _linear_cases(parts: Parts) -> tuple[Case, ...]:
    if parts.linear is None:
        return ()
    return _around(parts, Block(), pass_through(), Block(gain=0), parts.linear, Block())


def _around(
    parts: Parts, pre: Block, reset: Reset, parallel: Block, post: Block, trigger: Block
) -> tuple[Case, ...]:
    pre, parallel, post, trigger = (adjusted(block) for block in (pre, parallel, post, trigger))
    # The same for every controller, so that they all meet the same corners.
    own = (post,) if is_only_linear(parts) else (parts.pre, parts.post)
    other_delay = parts.delay + sum(block.delay for block in own)
    found: list[Case] = []
    for name, given in zip(_plant_names(parts.plants), parts.plants, strict=True):
        plant = copy.copy(given) if isinstance(given, Measured) else adjusted(given)
        for corner in corners(plant, parts.tolerance, other_delay):
            offset = Block(gain=corner.gain, delay=parts.delay + corner.delay)
            found.append(
                Case(name + corner.label, corner.plant, offset, pre, reset, parallel, post, trigger)
            )
    require_few_enough(len(found))
    return tuple(found)


def _plant_names(plants: tuple[Plant, ...]) -> list[str]:
    names = [plant.name if isinstance(plant, Measured) else "" for plant in plants]
    if len(names) == 1:
        return [names[0] or "plant"]
    return [
        name if name and names.count(name) == 1 else f"plant {number} {name}".rstrip()
        for number, name in enumerate(names, 1)
    ]


def _gain_for(case: Case, crossover: float) -> float:
    """The factor on the controller with which |L₁| = 1 at `crossover` Hz."""
    if isinstance(case.plant, Measured):
        low, high = case.plant.frequency_hz[[0, -1]]
        if not low <= crossover <= high:
            raise InputError(
                f"crossover is {crossover:g} Hz; give one inside the measurement, "
                f"{low:.4g} to {high:.4g} Hz."
            )
    with one_blas_thread(), np.errstate(all="ignore"):
        try:
            size = float(abs(case.open_loop(crossover)))
        except np.linalg.LinAlgError:
            size = np.nan
    if not 1e-200 < size < 1e200:
        raise InputError(
            f"crossover is {crossover:g} Hz, where the loop has no usable gain; give another "
            "frequency, and check that the reset element converges."
        )
    return 1 / size
