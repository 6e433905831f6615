"""A filter as second-order sections, with the findings on that discrete form."""

from dataclasses import dataclass

from synth.arrays import Floats
from synth.machine.precision import SinglePrecision
from synth.records.result import ResultRecord, Status
from synth.verification.verdict import Requirement


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ExportRecord:
    status: Status
    sos: Floats
    sos_inverse: Floats
    sample_rate: float
    prewarp: float | None
    sigma2_peak: float
    sigma2_peak_hz: float
    requirements: tuple[Requirement, ...]
    single_precision: SinglePrecision
    advice: tuple[str, ...]
    warnings: tuple[str, ...]
    result: ResultRecord

    @property
    def met(self) -> bool:
        return self.status is Status.MET
