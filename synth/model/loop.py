"""The loop as the user states it: one controller around one or more plants."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from synth.arrays import Complexes
from synth.errors import InputError, positive, suggest
from synth.model.block import Block
from synth.model.case import Case, Input
from synth.model.convert import as_block, as_plant, is_array_pair
from synth.model.measured import Measured
from synth.model.reset import Reset, pass_through
from synth.model.threads import one_thread
from synth.model.values import MaybeNone


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """How far each plant may be off, either way: `gain` as a fraction and `delay` in seconds."""

    gain: float = 0.0
    delay: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.gain < 1:
            raise InputError(f"gain is {self.gain}; give a fraction below 1, such as 0.05 for 5 %.")
        if self.delay:
            positive("delay", self.delay)


class Loop:
    """e → pre → [reset + parallel] → post → plant → y, with e = r − y.

    A block is an expression in ``s``, a number, a `Block` or a continuous python-control system.

    Parameters
    ----------
    plant : block, Measured, FrequencyResponseData, (frequency_hz, response), or a list of these
        With several, a bound must hold on all of them. A plant may be discrete.
    reset : Reset, optional
        Without one the loop is linear, and can be analysed. Its controller is then pre · post,
        or `linear` if only that is given.
    pre, parallel, post : block
    trigger : block
        C_s: the element resets when this filter, applied to the element's input, crosses zero.
    linear : block, optional
        The linear controller to beat, from e to the actuator. It is shown beside a design.
    delay : float
        Seconds, added to every plant.
    sample_rate : float, optional
        The controller's, in Hz. It keeps F's corners low and sets the default noise bandwidth.
    tolerance : Tolerance, optional
        A bound must also hold at these corners of every plant.
    name : str
        The title of reports.

    Examples
    --------
    >>> import synth
    >>> loop = Loop(plant="1/s^2", post="pid(1e5, 10, 33, 300)", reset=synth.cglp(fl=80, ff=350))
    >>> float(abs(loop.sensitivity(30, n=2)))
    0.0
    """

    def __init__(
        self,
        *,
        plant: Any,
        reset: Reset | None = None,
        pre: Any = 1,
        parallel: Any = 0,
        post: Any = 1,
        trigger: Any = 1,
        linear: Any = None,
        delay: float = 0.0,
        sample_rate: float | None = None,
        tolerance: Tolerance | None = None,
        name: str = "",
    ) -> None:
        several = isinstance(plant, list | tuple) and not is_array_pair(plant)
        self.plants = tuple(as_plant(one, "plant") for one in (plant if several else [plant]))
        if not self.plants:
            raise InputError("plant is an empty list; give at least one plant.")
        if not isinstance(reset, Reset | None):
            raise InputError("reset must be a reset element, such as synth.cglp(fl=80, ff=350).")
        self.reset: Reset | MaybeNone = reset
        self.pre, self.post = as_block(pre, "pre"), as_block(post, "post")
        self.parallel, self.trigger = as_block(parallel, "parallel"), as_block(trigger, "trigger")
        self.linear = None if linear is None else as_block(linear, "linear")
        if reset is None and (self.parallel.gain or not _is_one(self.trigger)):
            role = "parallel" if self.parallel.gain else "trigger"
            raise InputError(f"{role} belongs to a reset element; add one, or leave {role} out.")
        in_series = {role: getattr(self, role) for role in ("pre", "post", "trigger", "linear")}
        for role, block in [*in_series.items(), *(("plant", one) for one in self.plants)]:
            if isinstance(block, Block) and block.gain == 0:
                raise InputError(f"{role} is zero, which opens the loop; give a non-zero block.")
        self.delay = positive("delay", delay) if delay else 0.0
        self.sample_rate = None if sample_rate is None else positive("sample_rate", sample_rate)
        self.tolerance = tolerance or Tolerance()
        self.name = name

    def __repr__(self) -> str:
        return f"<Loop {self.name!r} around {', '.join(case.name for case in self._cases)}>"

    def open_loop(self, frequency_hz: ArrayLike, n: ArrayLike = 1) -> Complexes:
        """L_n, the n-th harmonic of y under a unit sine for e, with the first plant."""
        with one_thread():
            return self._cases[0].open_loop(frequency_hz, n)

    def sensitivity(
        self, frequency_hz: ArrayLike, n: ArrayLike = 1, input: Input = "reference"
    ) -> Complexes:
        """S_n, the n-th harmonic of e under a unit sine, with the first plant.

        The `input` is the ``"reference"`` or a ``"disturbance"`` at the plant's input.
        """
        if input not in (inputs := ("reference", "disturbance")):
            raise InputError(f"Unknown input '{input}'. {suggest(input, inputs)}")
        with one_thread():
            return self._cases[0].sensitivity(frequency_hz, n, input)

    @property
    def _only_linear(self) -> bool:
        """Whether `linear`, if there is one, is all the controller that was given."""
        return self.reset is None and _is_one(self.pre) and _is_one(self.post)

    @cached_property
    def _cases(self) -> tuple[Case, ...]:
        if self._only_linear and self.linear:
            return self._linear_cases
        reset = self.reset or pass_through()
        return self._around(self.pre, reset, self.parallel, self.post * reset.post, self.trigger)

    @cached_property
    def _linear_cases(self) -> tuple[Case, ...]:
        if self.linear is None:
            return ()
        return self._around(Block(), pass_through(), Block(gain=0), self.linear, Block())

    def _around(
        self, pre: Block, reset: Reset, parallel: Block, post: Block, trigger: Block
    ) -> tuple[Case, ...]:
        return tuple(
            Case(name + corner, plant, offset, pre, reset, parallel, post, trigger)
            for name, plant in zip(self._plant_names(), self.plants, strict=True)
            for corner, offset in self._corners(plant).items()
        )

    def _plant_names(self) -> list[str]:
        names = [plant.name if isinstance(plant, Measured) else "" for plant in self.plants]
        if len(names) == 1:
            return [names[0] or "plant"]
        return [
            name if name and names.count(name) == 1 else f"plant {number} {name}".rstrip()
            for number, name in enumerate(names, 1)
        ]

    def _corners(self, plant: Block | Measured) -> dict[str, Block]:
        """The nominal plant's offset and each corner's, by what the corner adds to its name."""
        gain, delay = self.tolerance.gain, self.tolerance.delay
        # A model cannot lose more delay than it has.
        shortening = delay
        if isinstance(plant, Block):
            shortening = min(delay, self.delay + plant.delay + self.pre.delay + self.post.delay)
        corners = {"": Block(delay=self.delay)}
        for by_gain, by_delay in itertools.product((-gain, gain), (-shortening, delay)):
            label = f", gain {100 * by_gain:+g} %" * bool(by_gain)
            label += f", delay {1e6 * by_delay:+g} µs" * bool(by_delay)
            corners[label] = Block(gain=1 + by_gain, delay=self.delay + by_delay)
        return corners


def cases(loop: Loop) -> tuple[Case, ...]:
    """The loop around each plant and tolerance corner, the first plant as given first."""
    return loop._cases


def linear_cases(loop: Loop) -> tuple[Case, ...]:
    """The same under the `linear` controller, if that is a second controller; else none."""
    return () if loop._only_linear else loop._linear_cases


def _is_one(block: Block) -> bool:
    return block.gain == 1 and not block.roots.size and not block.delay
