"""Assembly of a loop's parts, as the user gave them, into cases for the numerical methods."""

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
from synth.loop.sensor import Sensor
from synth.loop.tolerance import Tolerance, corners
from synth.runtime.threads import one_blas_thread
from synth.wording import Kind

MAX_CASES = 500
"""The limit on plants times corners. Each takes about 5 MB and 1/3 s in a design by formula."""

# The change in 1 + L by which a discrete controller may differ from its continuous equivalent.
_MAX_WARPING = 0.1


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
    sensor: Sensor
    name: str


def controller_blocks(parts: Parts) -> dict[str, Block]:
    """The controller's blocks, by their role."""
    roles = ("pre", "parallel", "post", "trigger", "linear")
    blocks = {role: getattr(parts, role) for role in roles}
    blocks["reset.post"] = parts.reset.post if parts.reset else None
    return {role: block for role, block in blocks.items() if block}


def is_only_linear(parts: Parts) -> bool:
    """Whether `linear` is all the controller that was given."""
    return bool(parts.linear and not parts.reset and is_one(parts.pre) and is_one(parts.post))


def fingerprint(parts: Parts) -> list[object]:
    """Values that change when an array, the reset element or a measurement is changed in place."""
    values: list[object] = []
    for part in (*parts.plants, *controller_blocks(parts).values()):
        if isinstance(part, Measured):
            values += [part._data_identity, part.name, part.unstable_poles]
            values += [part.notes, part.warnings]
        else:
            values += [part.zeros.tobytes(), part.poles.tobytes(), part.gain, part.delay]
    if reset := parts.reset:
        arrays = reset.A, reset.B, reset.C, reset.gamma
        values += [reset.D, reset.dwell, reset.crossing, *(array.tobytes() for array in arrays)]
    return values


class Assembly:
    """The cases, and what was solved to get them. It holds copies and never changes."""

    def __init__(self, parts: Parts) -> None:
        self.fingerprint = fingerprint(parts)
        self.sample_rate = _sample_rate(parts)
        if self.sample_rate is None and not parts.sensor.is_perfect:
            raise InputError(
                "sensor needs a sample_rate, since its noise is per sample; give the controller's "
                "rate, such as sample_rate = 10000 under [loop]."
            )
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


def require_case_limit(count: int) -> None:
    if count > MAX_CASES:
        raise InputError(
            f"plant has {count:,} entries, tolerance corners included, and the limit is "
            f"{MAX_CASES}; keep the extremes, or cover the spread with a tolerance."
        )


def warping_cautions(parts: Parts, assembly: Assembly) -> list[str]:
    """A caution if using continuous equivalents of the discrete blocks changes the loop notably."""
    blocks = {role: block for role, block in controller_blocks(parts).items() if rate_of(block)}
    if not is_only_linear(parts):
        blocks.pop("linear", None)
    if not blocks or assembly.sample_rate is None:
        return []
    change, hz = max(_warping(case, blocks, assembly.sample_rate) for case in assembly.cases)
    return [Kind.WARPING.sentence({"hz": hz, "change": change})] if change > _MAX_WARPING else []


def block_cautions(parts: Parts) -> list[str]:
    """The cautions of all plants and blocks, each prefixed with its role."""
    blocks = [*(("plant", plant) for plant in parts.plants), *controller_blocks(parts).items()]
    return [f"{role}: {text}" for role, block in blocks for text in cautions_about(block)]


def _warping(case: Case, blocks: dict[str, Block], rate: float) -> tuple[float, float]:
    """The largest relative change in 1 + L when `blocks` are discrete, and its frequency in Hz."""
    hz = np.append(case.grid[case.grid < 0.499 * rate], 0.499 * rate)
    with np.errstate(all="ignore"):
        loop = discrete = case.base_linear(2j * np.pi * hz)
        for role, block in blocks.items():
            error = block.at(unwarped(hz, rate)) - block.at(hz)
            if role == "parallel":
                both_paths = case.reset.base_linear.at(hz) + case.parallel.at(hz)
                discrete = discrete * (1 + error / both_paths)
            elif role != "trigger":
                discrete = discrete * (1 + error / block.at(hz))
        change = np.nan_to_num(abs((discrete - loop) / (1 + loop)))
    return float(change.max()), float(hz[change.argmax()])


def _sample_rate(parts: Parts) -> float | None:
    """The loop's sample rate, or else that of its discrete blocks. One controller has one rate."""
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
        reset, linear_path = without_linear_states(reset)
        parallel += linear_path
    return _cases_for(parts, parts.pre, reset, parallel, parts.post * reset.post, parts.trigger)


def _linear_cases(parts: Parts) -> tuple[Case, ...]:
    if parts.linear is None:
        return ()
    return _cases_for(parts, Block(), pass_through(), Block(gain=0), parts.linear, Block())


def _cases_for(
    parts: Parts, pre: Block, reset: Reset, parallel: Block, post: Block, trigger: Block
) -> tuple[Case, ...]:
    """The loop of this controller around each plant and tolerance corner."""
    pre, parallel, post, trigger = (adjusted(block) for block in (pre, parallel, post, trigger))
    controller = pre, reset, parallel, post, trigger
    linear = adjusted(parts.linear) if parts.linear else None
    # The same for every controller, so that they all meet the same corners.
    own = (post,) if is_only_linear(parts) else (parts.pre, parts.post)
    other_delay = parts.delay + sum(block.delay for block in own)
    found: list[Case] = []
    for name, given in zip(_plant_names(parts.plants), parts.plants, strict=True):
        plant = copy.copy(given) if isinstance(given, Measured) else adjusted(given)
        for corner in corners(plant, parts.tolerance, other_delay):
            offset = Block(gain=corner.gain, delay=parts.delay + corner.delay)
            found.append(
                Case(name + corner.label, corner.plant, offset, *controller, linear=linear)
            )
    require_case_limit(len(found))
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
