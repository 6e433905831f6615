"""The keys of a problem file and their types. The loop's own classes check the values."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictInt

from synth import choices
from synth.errors import InputError, positive
from synth.files.reader_options import FrfOptions, RecordOptions
from synth.linear.values import fraction, gain, number


def _nested_numbers(value: Any) -> Any:
    return [_nested_numbers(item) for item in value] if isinstance(value, list) else number(value)


def _bound(value: Any) -> Any:
    if not isinstance(value, list):
        return fraction(value)
    if not all(isinstance(point, list) and len(point) == 2 for point in value):
        raise InputError(
            "Give one fraction, or [Hz, fraction] pairs as in [[1, 0.05], [30, 0.15]]."
        )
    return [(number(hz), fraction(bound)) for hz, bound in value]


def _fixed_or_range(value: Any) -> float | list[float]:
    ends = value if isinstance(value, list) else [value]
    if len(ends) not in (1, 2) or any(isinstance(end, list) for end in ends):
        raise InputError("Give one number to fix the parameter, or [low, high] to bound it.")
    for end in ends:
        positive("The parameter", number(end))
    return _nested_numbers(value)


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(number)]
Numbers = Annotated[Any, BeforeValidator(_nested_numbers)]
Fraction = Annotated[float, BeforeValidator(fraction)]
Gain = Annotated[float, BeforeValidator(gain)]
_AnyCase = BeforeValidator(_lower_case)


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    def given(self) -> dict[str, Any]:
        """The keys that the file sets. The others keep the library's defaults."""
        return self.model_dump(exclude_unset=True)


class ModelFile(_Table):
    file: str
    model: StrictInt | str | None = None


class PlantFile(FrfOptions, ModelFile):
    name: str | None = None
    unstable_poles: StrictInt = 0


class DiscreteTable(_Table):
    sos: Numbers = None
    num: list[Number] | None = None
    den: list[Number] | None = None
    b: list[Number] | None = None
    a: list[Number] | None = None
    gain: Number = 1.0
    sample_rate: Number | None = None


class LoopTable(_Table):
    plant: Any
    pre: Any = None
    parallel: Any = None
    post: Any = None
    trigger: Any = None
    linear: Any = None
    delay: Number | None = None
    sample_rate: Number | None = None
    crossover: Number | None = None


class ResetTable(_Table):
    type: Annotated[Literal["cglp", "clegg", "fore", "sore"] | None, _AnyCase] = None
    fl: Number | None = None
    ff: Number | None = None
    phase: Number | None = None
    at: Number | None = None
    fr: Number | None = None
    damping: Number | None = None
    gamma: Numbers = None
    A: Numbers = None
    B: Numbers = None
    C: Numbers = None
    D: Numbers = None
    dwell: Number | None = None
    crossing: Annotated[Literal["touch", "sign"] | None, _AnyCase] = None


class SensorTable(_Table):
    noise: Number | None = None
    quantum: Number | None = None


class SpecTable(_Table):
    band: list[Number] | None = None
    sigma2_max: Annotated[Any, BeforeValidator(_bound)] = None
    noise_bandwidth: Number | None = None
    noise_psd: Numbers = None
    noise_gain_max: Gain | None = None
    jump_gain_max: Gain | None = None
    gain_range_db: Number | None = None
    min_damping: Number | None = None
    sensitivity_loss_db: Number | None = None
    sine_error_max: Any = None
    actuator_noise_max: Any = None
    base_sensitivity_max: Any = None
    data_reliance_max: Any = None
    load_step_max: Any = None


class RecordFile(RecordOptions):
    file: str


class ScenarioTable(_Table):
    name: str | None = None
    signal: Annotated[Any, _AnyCase] = None
    input: Annotated[str | None, _AnyCase] = None
    amplitude: Number | None = None
    duration: Number | None = None
    sines: Numbers = None
    psd: Numbers = None
    within: Number | None = None
    seed: StrictInt | None = None
    settling_max: Any = None
    overshoot_max: Any = None
    peak_error_max: Any = None
    rms_error_max: Any = None
    actuator_peak_max: Any = None


class ToleranceTable(_Table):
    gain: Fraction | None = None
    delay: Number | None = None
    frequency: Fraction | None = None


class DesignTable(_Table):
    goal: str | None = None
    shape: Annotated[choices.Shaping | None, _AnyCase] = None
    family: Annotated[choices.FamilyName | None, _AnyCase] = None
    order: Annotated[StrictInt, Field(ge=1)] | None = None
    minimize: Annotated[choices.Objective | None, _AnyCase] = None
    constraint: Annotated[choices.BoundForm | None, _AnyCase] = None
    harmonics: Annotated[choices.Harmonics | None, _AnyCase] = None
    seed: Annotated[StrictInt, Field(ge=0)] | None = None
    parameters: dict[str, Annotated[Any, BeforeValidator(_fixed_or_range)]] | None = None


class ProblemFile(_Table):
    format: Literal[1] = 1
    name: str | None = None
    loop: LoopTable
    reset: ResetTable | None = None
    sensor: SensorTable = SensorTable()
    spec: SpecTable | None = None
    scenario: list[ScenarioTable] = []
    tolerance: ToleranceTable = ToleranceTable()
    design: DesignTable = DesignTable()


TABLES: dict[str, type[BaseModel]] = {
    "loop": LoopTable,
    "reset": ResetTable,
    "sensor": SensorTable,
    "spec": SpecTable,
    "scenario": ScenarioTable,
    "tolerance": ToleranceTable,
    "design": DesignTable,
}
