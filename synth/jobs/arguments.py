"""Checks on the arguments that the jobs share."""

import functools
import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ParamSpec, Protocol, TypeAlias, TypeVar, get_args, overload

import numpy as np

from synth.choices import Objective
from synth.errors import InputError, suggest
from synth.families.builtin import FAMILIES
from synth.families.family import Family, Tunable, tunable
from synth.families.space import Parameters
from synth.jobs.result import Result
from synth.linear.block import Block, BlockLike, cautions_about, normalised
from synth.linear.convert import as_block
from synth.loop.constraint import Constraint
from synth.loop.functions import CheckedFunction, not_saved
from synth.loop.loop import Loop, cases
from synth.loop.margins import band_around, margins
from synth.loop.problem import Problem, require_linear_for_spec
from synth.loop.spec import Spec, with_noise_bandwidth
from synth.remarks import Level, Remark, note, quoted
from synth.requirements import built_in_names
from synth.verification.filters import Filters, require_invertible
from synth.wording import Kind

FilterLike: TypeAlias = BlockLike | Result

_USUAL_BOUND = 0.15
_NOT_SAVED = (
    "This problem is from a saved result, which does not hold the function of {}. To design "
    "again, give {}= in Python, or start from the problem file."
)

_Arguments = ParamSpec("_Arguments")
_Return = TypeVar("_Return", covariant=True)


class _Job(Protocol[_Arguments, _Return]):
    @overload
    def __call__(self, problem: Problem, /, *arguments: Any, **options: Any) -> _Return: ...
    @overload
    def __call__(self, *arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Return: ...


def or_problem(job: Callable[_Arguments, _Return]) -> _Job[_Arguments, _Return]:
    """Let a job on a loop and a specification take a `Problem`, whose options become defaults."""
    known = set(inspect.signature(job).parameters)
    if "family" not in known:  # a problem's order is that of its filter
        known.discard("order")

    @functools.wraps(job)
    def wrapper(*arguments: Any, **options: Any) -> _Return:
        if arguments and isinstance(problem := arguments[0], Problem):
            rest = arguments[1:]
            has_spec = "spec" in options or (rest and isinstance(rest[0], Spec))
            arguments = (problem.loop, *([] if has_spec else [problem.spec]), *rest)
            merged = overridden(problem.design, options)
            options = {name: value for name, value in merged.items() if name in known} | options
        elif len(arguments) < 2:  # so that the job itself says what is missing
            options.setdefault("spec", None)
        return job(*arguments, **options)

    return wrapper


def overridden(options: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A problem's design options after `changes`. A new family drops order and parameters."""
    family = changes.get("family")
    if family not in (None, options.get("family", family)):
        options = {key: options[key] for key in options if key not in ("order", "parameters")}
    return {**options, **changes}


def require_choice(name: str, value: object, choices: Any) -> None:
    """Raise `InputError` unless `value` is among `choices`, a `Literal` type."""
    if value not in get_args(choices):
        raise InputError(f"Unknown {name} '{value}'. {suggest(str(value), get_args(choices))}")


def as_count(name: str, value: object) -> int:
    """`value` as a whole number that is not negative. A float such as 2.0 is accepted."""
    if isinstance(value, numbers.Real) and 0 <= float(value) < math.inf and value % 1 == 0:
        return int(float(value))
    raise InputError(f"{name} is {value!r}; give a whole number, 0 or more.")


def complete_spec(loop: Loop, spec: Spec | None, *, may_be_linear: bool = False) -> Spec:
    """`spec` with its defaults filled in, if there is enough to judge a filter or a loop by."""
    if isinstance(loop, Loop) and (spec is None or getattr(spec, "sigma2_max", 0) is None):
        raise InputError(
            "There is no bound to meet; add [spec] with band = [1, 1000] and sigma2_max = 0.15, "
            "or in Python a synth.Spec. 'synth analyze' needs none."
        )
    if not (isinstance(loop, Loop) and isinstance(spec, Spec)):
        raise InputError(
            "Give a synth.Problem, or a synth.Loop and a synth.Spec. A file's problem is "
            "synth.load_problem(path), and a result's is result.problem."
        )
    if spec.band is None:
        raise InputError("band is missing; add where the bound holds, such as band = [1, 1000].")
    if loop.reset is None and not may_be_linear:
        raise InputError(
            'The loop has no reset element to filter; add [reset] with type = "cglp", fl and ff, '
            "or in Python reset=synth.cglp(fl=..., ff=...). 'synth analyze' needs none, and "
            "'synth tune' finds one."
        )
    require_linear_for_spec(loop, spec)
    return with_noise_bandwidth(spec, loop.sample_rate)


def with_assumed_bound(
    loop: Loop, spec: Spec, sample_rate: float | None
) -> tuple[Spec, list[Remark]]:
    """`spec` with a usual band and bound where it has none, and a note on what was assumed."""
    if spec.band and spec.sigma2_max is not None:
        return spec, []
    low, high = spec.band or band_around(cases(loop), list(map(margins, cases(loop))))
    if sample_rate and not spec.band:
        high = min(high, sample_rate / 4)
        low = min(low, high / 10)
    if spec.sigma2_max is not None:
        return replace(spec, band=(low, high)), [note(Kind.BAND_ASSUMED, low=low, high=high)]
    assumed = note(Kind.BOUND_ASSUMED, bound=_USUAL_BOUND, low=low, high=high)
    return replace(spec, band=(low, high), sigma2_max=_USUAL_BOUND), [assumed]


def as_family(family: str | Family) -> Tunable:
    if isinstance(family, Family):
        return tunable(family)
    if not isinstance(family, str):
        raise InputError("family must be a name, or an instance of a subclass of synth.Family.")
    if family not in FAMILIES:
        raise InputError(f"Unknown family '{family}'. {suggest(family, ['auto', *FAMILIES])}")
    return FAMILIES[family]


def as_filter(filter: FilterLike) -> Block:
    """A usable F with F(0) = 1, from a block in any of its forms or from a result."""
    block = filter.filter if isinstance(filter, Result) else as_block(filter, "filter")
    require_invertible(block)
    return normalised(block)


def as_trigger(filter: FilterLike | None, trigger: FilterLike | None = None) -> Block | None:
    """The C_s that replaces the loop's: `trigger`, or else that of a result given as `filter`."""
    if isinstance(trigger, Result) and trigger.trigger is None:
        raise InputError(
            "The result given as the trigger has no trigger filter; give it as --filter, or in "
            "Python as filter=. A design with --shape trigger has one."
        )
    given = filter if trigger is None and isinstance(filter, Result) else trigger
    if isinstance(given, Result):
        return given.trigger
    return None if given is None else as_block(given, "trigger")


def as_parameters(given: Parameters | None) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError('parameters must be a mapping, as in {"f": 27.5, "zero": (5, 30)}.')
    return {str(name): limits for name, limits in (given or {}).items()}


def as_objective(minimize: object) -> tuple[str, CheckedFunction | None]:
    """The name of the objective, and the user's function if it is one."""
    if minimize is not_saved:
        raise InputError(_NOT_SAVED.format("the objective", "minimize"))
    if callable(minimize):
        return "function", CheckedFunction("The objective", minimize)
    require_choice("minimize", minimize, Objective)
    return str(minimize), None


def as_constraints(given: object, *, may_be_saved: bool = False) -> tuple[Constraint, ...]:
    """The user's constraints, from a list of them or a single one."""
    constraints = tuple(given) if isinstance(given, Iterable) else (given,) if given else ()
    if not all(isinstance(each, Constraint) and callable(each.figure) for each in constraints):
        raise InputError(
            "subject_to must be a list of synth.Constraint, each with a function, as in "
            'synth.Constraint("roll-off", lambda design: design.gain(1000), at_most=1).'
        )
    names = [each.name for each in constraints]
    for each in constraints:
        if names.count(each.name) > 1 or each.name in built_in_names():
            raise InputError(f"There is a requirement '{each.name}' already; take another name.")
        if each.figure is not_saved and not may_be_saved:
            raise InputError(_NOT_SAVED.format(f"the constraint '{each.name}'", "subject_to"))
    return constraints


def with_constraints(
    options: Mapping[str, Any], subject_to: Sequence[Constraint]
) -> dict[str, Any]:
    """The options that a result records. They have the key subject_to only if there are any."""
    others = {name: value for name, value in options.items() if name != "subject_to"}
    return others | ({"subject_to": tuple(subject_to)} if subject_to else {})


def as_filters(filter: FilterLike | None, trigger: FilterLike | None = None) -> Filters:
    """The checked filter and trigger that are to be verified. Either argument may be None."""
    block = Block() if filter is None else as_filter(filter)
    whole = as_trigger(filter, trigger)
    if whole is not None and (whole.gain == 0 or np.any(whole.poles.real > 0)):
        raise InputError("The trigger is zero or unstable; give one whose poles all decay.")
    source = trigger if filter is None else filter
    parameters = source.parameters if isinstance(source, Result) else {}
    return replace(Filters.of(block, whole), parameters=parameters)


def about_stated(filter: FilterLike | None, trigger: FilterLike | None) -> list[Remark]:
    """Warnings where a filter or trigger is written in a way that may not be what was meant."""
    stated = (given for given in (filter, trigger) if not isinstance(given, Result | None))
    texts = [text for given in stated for text in cautions_about(as_block(given, "filter"))]
    return quoted(texts, Level.WARNING)
