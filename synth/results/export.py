"""The findings of an export, and what is exported."""

from dataclasses import dataclass
from typing import Generic

from synth.arrays import Floats
from synth.controller.controller import Controller
from synth.controller.vector import Vector
from synth.loop.loop import Loop
from synth.remarks import Remark
from synth.results.design import AnyResult
from synth.simulation.rig.precision import SinglePrecision
from synth.simulation.rig.sampling import Sampling
from synth.verification.checks import Check, Status
from synth.verification.stability.summary import Stability


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ExportData(Generic[AnyResult]):
    """The designed filters, or the whole controller, and the findings. Print it for a summary.

    Attributes
    ----------
    sos, sos_inverse : ndarray
        F and F⁻¹ in rows of b0, b1, b2, 1, a1, a2, as for `scipy.signal.sosfilt`. Each row has gain
        1 at 0 Hz, and is the inverse of the same row of the other.
    sos_trigger : ndarray or None
        The whole C_s in such rows, if one was designed, or if the whole controller has one.
    sos_pre, sos_post, sos_parallel, sos_element : ndarray or None
        The other parts of the whole controller in such rows. `sos_element` is the reset element
        without its resets. A linear controller is `sos_pre` and `sos_post` in series.
    controller, test_vector
        None unless the whole controller was asked for. ``controller.run(error)`` gives its output
        from rest and ``controller.faults(error)`` the samples that it could not use; `test_vector`
        has a short `error` and the `actuator` that belongs to it.
    status : Status
        ``"met"``, and `met` true, only if the result was met and what is exported is too.
    sample_rate, prewarp
        The sample rate and the prewarp frequency, in Hz.
    sigma2_peak, sigma2_peak_hz, requirements
        As in `Result`, in double precision: with the discrete filters, or from the rig's runs.
    single_precision, rows_in_single
        The relative `response_error` and `round_off` in 32-bit floats, and whether that is
        `adequate`: for the controller if there is one, and for the rows of `sos` and the like.
    stability, advice, doubts, warnings, notes, remarks
        As in `Result`.
    result : Result
    """

    status: Status
    sos: Floats
    sos_inverse: Floats
    sos_trigger: Floats | None
    sos_pre: Floats | None = None
    sos_post: Floats | None = None
    sos_parallel: Floats | None = None
    sos_element: Floats | None = None
    controller: Controller | None
    test_vector: Vector | None
    sample_rate: float
    prewarp: float | None
    sigma2_peak: float
    sigma2_peak_hz: float
    requirements: tuple[Check, ...]
    single_precision: SinglePrecision
    advice: tuple[str, ...]
    doubts: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    remarks: tuple[Remark, ...] = ()
    result: AnyResult
    rows_in_single: SinglePrecision
    stability: Stability | None
    _loop: Loop
    _sampling: Sampling

    @property
    def met(self) -> bool:
        return self.status is Status.MET
