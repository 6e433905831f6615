"""The loop as the user states it: one controller around one or more plants."""

import copy
import difflib
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Complexes
from synth.errors import InputError, positive, suggest
from synth.linear.block import Block, BlockLike, adjusted
from synth.linear.convert import Plant, PlantLike, as_block, as_plant, is_array_pair
from synth.linear.values import as_text, harmonic_arguments
from synth.loop.assembly import (
    Assembly,
    Parts,
    block_cautions,
    fingerprint,
    is_one,
    is_only_linear,
    require_case_limit,
    warping_cautions,
)
from synth.loop.case import Case, Input
from synth.loop.reset import Reset, cglp_corners, snapshot
from synth.loop.sensor import NO_SENSOR, Sensor
from synth.loop.tolerance import Tolerance, as_delay
from synth.runtime.threads import one_blas_thread

_Part = TypeVar("_Part", bound=Plant)
_Record = TypeVar("_Record", Tolerance, Sensor)
# Beyond this, squares of a block's response overflow.
_MAX_DECADES, _TYPICAL_RAD_S = 100, 1e3
_PARTS = tuple(Parts.__annotations__)


class Loop(Parts):
    """e → pre → [reset + parallel] → post → plant → y, with e = r − y.

    A block is an expression in ``s``, a number, a `Block`, or a system of python-control or
    SciPy. A discrete controller becomes the block from which Tustin's rule gives it back.
    Assigning to an attribute is like making the loop again with that argument.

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
        A linear controller for comparison, from e to the actuator. It is shown beside a design.
    delay : float
        Seconds, added to every plant.
    sample_rate : float, optional
        The controller's, in Hz; by default that of its discrete blocks. With it, verdicts are on
        the sampled controller too. It also keeps F's corners low and sets the noise bandwidth.
    crossover : float, optional
        In Hz. `post` is multiplied by the factor that makes |L₁| = 1 here, on the first plant.
    tolerance : Tolerance, optional
        A bound must also hold at these corners of every plant.
    sensor : Sensor, optional
        The sensor's noise and encoder, with which every scenario runs. It needs a `sample_rate`.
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
        plant: PlantLike | Sequence[PlantLike],
        reset: Reset | None = None,
        pre: BlockLike = 1,
        parallel: BlockLike = 0,
        post: BlockLike = 1,
        trigger: BlockLike = 1,
        linear: BlockLike | None = None,
        delay: float = 0.0,
        sample_rate: float | None = None,
        crossover: float | None = None,
        tolerance: Tolerance | Mapping[str, float | str] | None = None,
        sensor: Sensor | Mapping[str, float] | None = None,
        name: str = "",
    ) -> None:
        if not isinstance(reset, Reset | None):
            raise InputError("reset must be a reset element, such as synth.cglp(fl=80, ff=350).")
        parts = Parts()
        parts.plants = _plants(plant)
        parts.reset = reset
        parts.pre = _checked_gain(as_block(pre, "pre"), "pre")
        parts.parallel = as_block(parallel, "parallel")
        parts.post = _checked_gain(as_block(post, "post"), "post")
        parts.trigger = _checked_gain(as_block(trigger, "trigger"), "trigger")
        parts.linear = None
        if linear is not None:
            parts.linear = _checked_gain(as_block(linear, "linear"), "linear")
        parts.delay = as_delay(delay)
        parts.sample_rate = None if sample_rate is None else positive("sample_rate", sample_rate)
        parts.crossover = None if crossover is None else positive("crossover", crossover)
        parts.tolerance = _as_record(Tolerance, tolerance, "gain=0.05")
        parts.sensor = _as_record(Sensor, NO_SENSOR if sensor is None else sensor, "noise=1e-4")
        parts.name = as_text(name)
        if reset is None and (parts.parallel.gain or not is_one(parts.trigger)):
            role = "parallel" if parts.parallel.gain else "trigger"
            raise InputError(f"{role} belongs to a reset element; add one, or leave {role} out.")
        self._parts, self._assembled = parts, Assembly(parts)

    if not TYPE_CHECKING:  # a type checker would accept any misspelt attribute otherwise

        def __getattr__(self, name: str) -> Any:
            if name not in _PARTS:
                raise AttributeError(f"'Loop' object has no attribute '{name}'")
            if name == "sample_rate":
                return self._assembly.sample_rate
            part = getattr(self._parts, name)
            scaled_part = "linear" if is_only_linear(self._parts) else "post"
            if self._parts.crossover and name == scaled_part:
                return adjusted(part, gain=self._assembly.gain)
            return part

    def __setattr__(self, name: str, value: Any) -> None:
        if name in (*_PARTS, "plant"):
            changed = Loop(**as_given(self) | {"plant" if name == "plants" else name: value})
            vars(self).update(vars(changed))
        elif name[0] != "_" and (meant := difflib.get_close_matches(name, _PARTS, 1, 0.8)):
            raise InputError(f"A loop has no '{name}'. Did you mean '{meant[0]}'?")
        else:
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_PARTS]

    def __repr__(self) -> str:
        return f"<Loop {self.name!r} around {', '.join(case.name for case in cases(self))}>"

    def open_loop(self, frequency_hz: ArrayLike, n: ArrayLike = 1) -> Complexes:
        """L_n, the n-th harmonic of y under a unit sine for e, with the first plant."""
        with one_blas_thread():
            return cases(self)[0].open_loop(*harmonic_arguments(frequency_hz, n))

    def sensitivity(
        self, frequency_hz: ArrayLike, n: ArrayLike = 1, input: Input = "reference"
    ) -> Complexes:
        """S_n, the n-th harmonic of e under a unit sine, with the first plant.

        The `input` is the ``"reference"`` or a ``"disturbance"`` at the plant's input.
        """
        if str(input) not in (inputs := ("reference", "disturbance")):
            raise InputError(f"Unknown input '{input}'. {suggest(str(input), inputs)}")
        with one_blas_thread():
            return cases(self)[0].sensitivity(*harmonic_arguments(frequency_hz, n), input)

    @property
    def solved(self) -> dict[str, float]:
        """The `gain` that `crossover` puts on the controller, and a CgLp's `ff` and `fr` in Hz."""
        gain = {"gain": self._assembly.gain} if self.crossover else {}
        return gain | (cglp_corners(self.reset) if self.reset else {})

    @property
    def cautions(self) -> tuple[str, ...]:
        """Sentences that question whether this is the loop that was meant."""
        with one_blas_thread():
            return (*block_cautions(self._parts), *warping_cautions(self._parts, self._assembly))

    @property
    def _assembly(self) -> Assembly:
        if self._assembled.fingerprint != fingerprint(self._parts):
            self._assembled = Assembly(self._parts)
        return self._assembled


def cases(loop: Loop) -> tuple[Case, ...]:
    """The loop around each plant and tolerance corner, the first plant as given first."""
    return loop._assembly.cases


def linear_cases(loop: Loop) -> tuple[Case, ...]:
    """The cases under the `linear` controller, if that is a second controller; else none."""
    return loop._assembly.linear_cases


def as_given(loop: Loop) -> dict[str, Any]:
    """The arguments that make this loop: those from before anything was solved."""
    given = dict(vars(loop._parts))
    return {"plant": given.pop("plants"), **given}


def _plants(given: Any) -> tuple[Plant, ...]:
    plants = given if isinstance(given, list | tuple) and not is_array_pair(given) else [given]
    if not plants:
        raise InputError("plant is an empty list; give at least one plant.")
    require_case_limit(len(plants))
    return tuple(_checked_gain(as_plant(plant, "plant"), "plant") for plant in plants)


def _checked_gain(part: _Part, role: str) -> _Part:
    if isinstance(part, Block):
        if part.gain == 0:
            raise InputError(f"{role} is zero, which opens the loop; give a non-zero block.")
        zeros, poles = (
            np.log10(_TYPICAL_RAD_S + abs(roots)).sum() for roots in (part.zeros, part.poles)
        )
        if abs(decades := np.log10(abs(part.gain)) + zeros - poles) > _MAX_DECADES:
            raise InputError(f"{role} has a gain of about 1e{decades:.0f}; rescale its units.")
    return part


def _as_record(kind: type[_Record], given: object, example: str) -> _Record:
    """`given` as a `Tolerance` or a `Sensor`. It may be a mapping of their fields, or None."""
    name = kind.__name__.lower()
    if given is None:
        return kind()
    if isinstance(given, kind):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"{name} must say of what, as in synth.{kind.__name__}({example}).")
    known = [field.name for field in fields(kind)]
    if unknown := [str(key) for key in given if key not in known]:
        raise InputError(f"{name} has no '{unknown[0]}'. {suggest(unknown[0], known)}")
    return kind(**given)


def with_reset_changed(loop: Loop, **changes: Any) -> Loop:
    """A copy of `loop` whose reset element has these `changes`, such as another dwell."""
    changed = copy.deepcopy(loop)
    changed.reset = snapshot(loop.reset, **changes)
    return changed
