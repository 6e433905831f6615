"""The sampled controller: a single description, which the rig runs and every export writes out.

    error → pre → F → [ reset element + parallel ] → F⁻¹ → post → limits → actuator
                      └ trigger

The state is one vector: two entries for each section, in the order of `Controller.stages`, and
then the reset element's.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Flags, Floats
from synth.controller import windup
from synth.controller.biquads import Tustin
from synth.controller.cascades import UNIT, Cascade, cascade, delay_cascade
from synth.controller.takeover import resting_states
from synth.errors import InputError, finite
from synth.linear.block import Block, without_delay
from synth.linear.statespace import System
from synth.loop.case import Case
from synth.loop.reset import Crossing, Reset

if TYPE_CHECKING:
    from synth.controller.kernel import Tables

ROLES = ("pre", "F", "trigger", "parallel", "1/F", "post")
# The parts that anti-windup may correct, from the output backwards.
_CONDITIONED = ("post", "1/F", "parallel", "element", "pre")

_LARGEST_LIMIT = 1e30  # fits single precision
_MAX_DWELL_SAMPLES = 2**24  # single precision counts exactly up to here
# No measurement exceeds the range of a 64-bit counter, nor spans 32 bits more than the error that
# saturates the actuator. After such a sample the filters would ring at the limits for a long time.
LARGEST_ERROR, _MAX_OVERDRIVE = 2.0**64, 2.0**32

Precision = type[np.floating]
Limits = tuple[float, float]
Start = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Element:
    """The reset element, discretised by the trapezoidal rule, with input u.

    Its own state is x = stored + drive · u, which a reset multiplies by `gamma`. Then the output
    is C x + D u, and `stored` becomes x + growth · x + drive · u. A zero crossing
    resets it only if the last reset was at least `dwell_samples` ago. `crossing` is as in `Reset`.
    """

    growth: Floats
    drive: Floats
    C: Floats
    D: float
    gamma: Floats
    dwell_samples: int = 0
    crossing: Crossing = "touch"

    @property
    def wait(self) -> int:
        """The number of samples after a reset in which the trigger is ignored."""
        return max(self.dwell_samples - 1, 0)


_NO_ELEMENT = Element(np.empty((0, 0)), np.empty(0), np.empty(0), 1.0, np.empty(0))


@dataclass(frozen=True, eq=False)
class Controller:
    """The sections of each role, the reset element and the actuator's limits.

    Attributes
    ----------
    stages : mapping
        The sections of each of `ROLES`. An empty role passes its input on; "parallel" gives zero.
    winding : ndarray
        For each state that integrates, the sign with which it moves the output; else 0. While the
        output is beyond a limit, such a state does not move in the direction that takes it further.
    conditioning : ndarray
        For the other slow poles: while the output is beyond a limit, each state also changes by
        this factor times the clipped less the unclipped output.
    delay : float
        The delay of `pre` and `post`, in seconds. It stands for the time that the machine takes to
        compute and to convert, so the rig adds it to the plant's and no export adds it again.
    """

    sample_rate: float
    stages: Mapping[str, Cascade]
    element: Element
    winding: Floats
    limits: Limits | None
    delay: float
    _slow: Block = field(default_factory=Block)  # from `windup.slow_part`

    @cached_property
    def rows(self) -> Floats:
        rows = [section.row for role in ROLES for section in self.stages[role]]
        return np.array(rows).reshape(-1, 5)

    @cached_property
    def in_use(self) -> Flags:
        """Which states ever move: a section of the first order leaves its second at zero."""
        orders = [section.order for role in ROLES for section in self.stages[role]]
        section_states = np.arange(2) < np.array(orders)[:, None]
        return np.append(section_states, np.ones(self.element.gamma.size, bool))

    @property
    def state_roles(self) -> np.ndarray:
        """For each state, the one of `ROLES` that it belongs to, or "element"."""
        roles = [role for role in ROLES for _ in range(2 * len(self.stages[role]))]
        return np.array(roles + ["element"] * self.element.gamma.size)

    @cached_property
    def conditioning(self) -> Floats:
        gains = np.zeros(self.winding.size)
        if not self._slow.poles.size:
            return gains
        is_moved = self.in_use & (self.winding == 0)
        whole, kept = self.without_resets(), is_moved[self.in_use]
        system = System(whole.A[np.ix_(kept, kept)], whole.B[kept], whole.C[kept], whole.D)
        roles = self.state_roles[is_moved]
        inputs = np.concatenate([np.flatnonzero(roles == role)[::-1] for role in _CONDITIONED])
        if inputs.size:
            gains[is_moved] = windup.conditioning_gains(
                system, inputs, self._slow, self.sample_rate
            )
        return gains

    @cached_property
    def largest_error(self) -> float:
        """The size of error from which a sample counts as corrupt and is not used."""
        if self.limits and (direct_gain := abs(self.without_resets().D)):
            saturating = max(map(abs, self.limits)) / direct_gain
            return float(min(_MAX_OVERDRIVE * saturating, LARGEST_ERROR))
        return LARGEST_ERROR

    def tables(self, precision: Precision = np.float64) -> "Tables":
        """The controller as the arrays that the kernel takes, rounded to `precision`."""
        from synth.controller import kernel

        element = self.element
        precision = np.dtype(precision).type
        ends = np.cumsum([0, *(len(self.stages[role]) for role in ROLES)])
        matrix = np.column_stack([element.growth, element.drive, element.C, element.gamma])
        limits = self.limits or (-math.inf, math.inf)
        numbers = [element.D, *limits, kernel.TINY[precision], element.wait]
        gains = self.conditioning if self.limits else np.zeros(self.winding.size)
        with np.errstate(over="ignore"):
            rows, matrix, winding, conditioning, scalars = (
                np.array(values, precision, order="C")
                for values in (self.rows, matrix, self.winding, gains, numbers)
            )
        skips_zero = element.crossing == "sign"
        D, lowest, highest, tiny, wait = scalars
        return kernel.Tables(
            rows, ends, matrix, winding, conditioning, D, lowest, highest, tiny, wait, skips_zero
        )

    @cached_property
    def resting(self) -> Floats:
        """The matrix from (error, actuator) to the states at rest, and last the trigger."""
        from synth.controller import kernel

        a1, a2 = self.rows[:, 3:].T
        pole_at_one = np.column_stack([(a1 == 0) & (a2 == 0), a2 == 0]).ravel()
        integrates = np.append(pole_at_one, np.zeros(self.element.gamma.size, bool))
        integrates |= self.winding != 0
        is_reset = np.append(np.zeros(pole_at_one.size, bool), self.element.gamma != 1)
        table = np.zeros((self.winding.size + 1, 2))
        table[:-1][self.in_use] = resting_states(
            self.without_resets(), integrates[self.in_use], is_reset[self.in_use]
        )
        for column, error in enumerate((1.0, 0.0)):
            memory = kernel.cleared(self.winding.size, np.float64)
            memory[kernel.STATE, : self.winding.size] = table[:-1, column]
            kernel.unguarded_step(self.tables(), memory, error)
            table[-1, column] = memory[kernel.STATE, kernel.TRIGGER]
        return table

    def run(
        self, error: ArrayLike, precision: Precision = np.float64, *, start: Start | None = None
    ) -> Floats:
        """The output under these samples of the error, with the loop open.

        It begins at rest, with the pair (error, actuator) of `start` if that is given.
        """
        return self._outputs_and_faults(error, precision, start)[0]

    def faults(
        self, error: ArrayLike, precision: Precision = np.float64, *, start: Start | None = None
    ) -> Flags:
        """The samples of the same `run` whose error is unusable, or in which a state overflows."""
        return self._outputs_and_faults(error, precision, start)[1]

    def initial_state(self, error: float, actuator: float) -> Floats:
        """The state of the python-control system at rest with this error and this output."""
        from synth.controller import kernel

        return self._initial_memory((error, actuator), np.float64)[kernel.STATE, kept_columns(self)]

    def _outputs_and_faults(
        self, error: ArrayLike, precision: Precision, start: Start | None
    ) -> tuple[Floats, Flags]:
        from synth.controller import kernel

        tables, memory = self.tables(precision), self._initial_memory(start, precision)
        with np.errstate(over="ignore"):
            samples = np.asarray(error).astype(precision)
        outputs, faults = np.empty(samples.size), np.empty(samples.size, bool)
        for index, sample in enumerate(samples):
            memory[kernel.STATE, kernel.FAULTS] = 0
            outputs[index] = kernel.step(tables, memory, sample, self.largest_error)
            faults[index] = memory[kernel.STATE, kernel.FAULTS]
        return outputs, faults

    def _initial_memory(self, start: Start | None, precision: Precision) -> Floats:
        from synth.controller import kernel

        memory = kernel.cleared(self.winding.size, precision)
        if start is not None:
            error, actuator = finite("error", start[0]), finite("actuator", start[1])
            actuator = np.clip(actuator, *(self.limits or (-math.inf, math.inf)))
            values = self.resting @ [error, actuator]
            memory[kernel.STATE] = [*values[:-1], 0, 0, actuator, values[-1]]
        return memory

    def without_resets(self, precision: Precision = np.float64) -> System:
        """The linear system on the states in use."""
        whole = self.one_sample(precision, resets=False)
        return System(whole.A[:-1, :-1], whole.B[:-1], whole.C[:-1], whole.D)

    def one_sample(self, precision: Precision = np.float64, *, resets: bool) -> System:
        """A sample with or without a reset, found by stepping the kernel from each unit state.

        The states are those in use, and last the trigger of the previous sample.
        """
        from synth.controller import kernel

        unlimited = replace(self, limits=None)
        rounded = unlimited.tables(precision)
        tables = unlimited.tables()._replace(
            rows=rounded.rows.astype(float),
            element=rounded.element.astype(float),
            D=float(rounded.D),
            tiny=0.0,
            skips_zero=False,
        )

        def stepped(start: Floats, previous_trigger: float) -> list[float]:
            memory = kernel.cleared(self.winding.size, np.float64)
            memory[kernel.STATE, kernel.TRIGGER] = previous_trigger
            states = memory[kernel.STATE, : self.winding.size]
            states[:] = start[:-1]
            output = kernel.unguarded_step(tables, memory, start[-1])
            return [*states[self.in_use], memory[kernel.STATE, kernel.TRIGGER], output]

        columns = []
        for start in np.eye(self.winding.size + 1)[np.append(self.in_use, True)]:
            column = stepped(start, 0.0)
            if resets:  # the previous trigger gets the sign that makes this one a crossing
                column = stepped(start, 1.0 if column[-2] < 0 else -1.0)
            columns.append(column)
        # The previous trigger decides on the reset, and adds to no signal.
        matrix = np.insert(np.array(columns).T, -1, 0.0, axis=1)
        return System(matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, :-1], matrix[-1, -1])


def kept_columns(controller: Controller) -> Flags:
    """The columns of the kernel's memory that are states of the python-control system."""
    from synth.controller import kernel

    kept = np.append(controller.in_use, np.ones(kernel.EXTRA_COLUMNS, bool))
    kept[kernel.WAIT] = controller.element.wait > 0
    return kept


def as_limits(given: ArrayLike | None) -> Limits | None:
    """The actuator's lowest and highest value, from that pair or from x for ±x."""
    if given is None:
        return None
    try:
        ends = np.atleast_1d(given).astype(float, casting="same_kind").tolist()
        lowest, highest = map(float, [-ends[0], ends[0]] if len(ends) == 1 else ends)
    except (TypeError, ValueError):
        lowest = highest = math.nan
    if not (-_LARGEST_LIMIT <= lowest < highest <= _LARGEST_LIMIT):
        raise InputError(
            f"limits is {str(given)[:40]}; give one finite number x above zero for ±x, or the "
            "lowest value and then the highest."
        )
    return lowest, highest


def linear_controller(
    block: Block, sample_rate: float, crossover_hz: float, limits: Limits | None = None
) -> Controller:
    """The controller that runs `block` alone, without a reset element."""
    post = cascade(block, Tustin(sample_rate), "linear")
    crossover = windup.crossover_in_rad_per_s(crossover_hz, sample_rate)
    winding, slow = windup.section_winding(post, 1.0, crossover), windup.slow_part(block, crossover)
    stages = dict.fromkeys(ROLES, ()) | {"post": post}
    return Controller(sample_rate, stages, _NO_ELEMENT, winding, limits, block.delay, slow)


def reset_controller(
    case: Case,
    rule: Tustin,
    crossover_hz: float,
    limits: Limits | None = None,
    filter: Block | None = None,
    trigger: Block | None = None,
) -> Controller:
    """The controller of `case`, with a designed `filter` and `trigger` where there are any.

    Only those two are prewarped by `rule`, so that blocks given in discrete time stay as given.
    """
    rate = rule.sample_rate
    filter = filter or Block()
    unwarped = Tustin(rate)
    stages = {
        "pre": cascade(case.pre, unwarped, "pre"),
        "F": cascade(filter, rule, "filter"),
        "trigger": trigger_cascade(case.trigger, trigger, rule),
        "parallel": _parallel(case.parallel, unwarped),
        "1/F": cascade(1 / filter, rule, "filter"),
        "post": cascade(case.post, unwarped, "post") or (UNIT,),  # C has no empty tables
    }
    crossover = windup.crossover_in_rad_per_s(crossover_hz, rate)
    corner = windup.integrator_corner(crossover)
    gain_after = float(case.post(corner).real)
    element_gain = float((case.reset.base_linear(corner) + case.parallel(corner)).real)
    winding = {
        "pre": windup.section_winding(stages["pre"], gain_after * element_gain, crossover),
        "parallel": windup.section_winding(stages["parallel"], gain_after, crossover),
        "post": windup.section_winding(stages["post"], 1.0, crossover),
    }
    section_signs = [winding.get(role, np.zeros(2 * len(stages[role]))) for role in ROLES]
    element = replace(_NO_ELEMENT, D=case.reset.D)
    element_signs = np.empty(0)
    if case.resets or case.reset.C.any():  # else it is the placeholder of a linear loop
        element = _element(case.reset, rate)
        element_signs = windup.element_winding(case.reset, crossover) * np.sign(gain_after)
    return Controller(
        rate,
        stages,
        element,
        np.concatenate([*section_signs, element_signs]) + 0.0,
        limits,
        case.pre.delay + case.post.delay,
        windup.slow_part(_base_linear(case), crossover),
    )


def _base_linear(case: Case) -> Block:
    """The whole controller without its resets, and without any delay in the parallel path."""
    return case.pre * (case.reset.base_linear + without_delay(case.parallel)) * case.post


def trigger_cascade(own: Block, designed: Block | None, rule: Tustin) -> Cascade:
    """The sections of C_s: the loop's `own`, or `designed` with only its new factor prewarped."""
    whole = designed or own
    unwarped = Tustin(rule.sample_rate)
    factor = Block() if designed is None else designed / own
    if factor.roots.size + own.roots.size == whole.roots.size and factor.relative_degree >= 0:
        sections = cascade(own, unwarped, "trigger") + cascade(factor, rule, "trigger")
    else:
        sections = cascade(whole, rule, "trigger")
    return sections + delay_cascade(whole.delay, rule.sample_rate)


def _parallel(block: Block, rule: Tustin) -> Cascade:
    if block.gain == 0:
        return ()
    sections = cascade(block, rule, "parallel") + delay_cascade(block.delay, rule.sample_rate)
    return sections or (UNIT,)


def _element(reset: Reset, sample_rate: float) -> Element:
    implicit = np.eye(reset.gamma.size) - reset.A / (2 * sample_rate)
    try:
        solved = np.linalg.solve(implicit, np.column_stack([reset.A, reset.B / 2]) / sample_rate)
    except np.linalg.LinAlgError:
        raise InputError(
            "The reset element has an unstable pole at twice the sample rate; raise the rate."
        ) from None
    # Rounded first, so that 3e-4 s at 10 kHz is three samples and not four.
    dwell_samples = math.ceil(round(reset.dwell * sample_rate, 6))
    if dwell_samples > _MAX_DWELL_SAMPLES:
        raise InputError(
            f"A dwell of {reset.dwell:g} s is over {_MAX_DWELL_SAMPLES:,} samples; give it in "
            "seconds, or lower the sample rate."
        )
    return Element(
        solved[:, :-1], solved[:, -1], reset.C, reset.D, reset.gamma, dwell_samples, reset.crossing
    )
