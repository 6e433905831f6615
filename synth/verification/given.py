"""The loop as given: what every filter is held against, found once for all of them."""

from synth.harmonics.impulse import NOISY_MISFIT, CannotSimulate, reset_response
from synth.harmonics.spectrum import JumpSpectrum
from synth.model.case import Case
from synth.model.loop import Loop, cases
from synth.model.margins import Margins, margins
from synth.model.measured import Measured
from synth.model.spec import Spec
from synth.model.stability import require_usable
from synth.model.threads import lazy


class GivenCase:
    def __init__(self, case: Case, spec: Spec) -> None:
        require_usable(case)
        self.case, self.spec = case, spec

    @lazy
    def spectrum(self) -> JumpSpectrum:
        return JumpSpectrum(self.case)

    @lazy
    def margins(self) -> Margins:
        return margins(self.case)

    @lazy
    def uncertainty(self) -> float:
        """The share by which noise in a measurement leaves σ₂ uncertain; 0 where it is slight."""
        if not isinstance(self.case.plant, Measured):
            return 0.0
        try:
            misfit = reset_response(self.case).misfit
        except CannotSimulate:
            return 0.0  # nothing is known of the noise then
        return misfit if misfit > NOISY_MISFIT else 0.0


class GivenLoop:
    """Raises `LoopError` if σ₂ means nothing on any plant or corner."""

    def __init__(self, loop: Loop, spec: Spec) -> None:
        self.loop, self.spec = loop, spec
        self.cases = tuple(GivenCase(case, spec) for case in cases(loop))
