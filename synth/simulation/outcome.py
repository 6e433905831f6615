"""How a run in time ends, in the same words for every simulator."""

from enum import StrEnum

from synth.errors import SynthError


class CannotSimulate(SynthError):
    """The loop is outside what a simulator can represent. The message has the cause and cure."""


class Outcome(StrEnum):
    """The `finding` of a run. Programs compare with these texts, so they must not change."""

    # After a signal that comes to rest.
    SETTLES = "settles"
    NEVER_SETTLES = "never settles"
    TOO_SLOW = "settles too slowly to follow"
    NOISE_FILLS_BAND = "noise fills the band"
    # Under a signal that goes on: whether the RMS error is constant.
    STEADY = "steady"
    UNSTEADY = "unsteady"
    # Under one sine: whether the pattern of resets repeats.
    PERIODIC = "repeats with the input's period"
    APERIODIC = "does not repeat with the input's period"
    UNRESOLVED = "rings too fast and too long to be followed"
    # Under any signal. Ever faster resets pile up in a scenario, and chatter under a sine.
    DIVERGES = "diverges"
    PILES_UP = "resets pile up"
    CHATTERS = "chatters"
    NOT_RUN = "not run"

    def __repr__(self) -> str:
        return repr(self.value)

    @property
    def never_rests(self) -> bool:
        """Whether it is known that the loop does not come to rest."""
        return self in (Outcome.NEVER_SETTLES, Outcome.DIVERGES, Outcome.PILES_UP, Outcome.CHATTERS)

    @property
    def bad(self) -> bool:
        """Whether the loop ran and failed, so that its figures are infinite."""
        return self.never_rests or self in (Outcome.TOO_SLOW, Outcome.UNRESOLVED)

    @property
    def clause(self) -> str:
        """A bad outcome, or a band that noise fills, as part of a sentence."""
        has_subject = self in (Outcome.PILES_UP, Outcome.NOISE_FILLS_BAND)
        return f"the {self}" if has_subject else f"the loop {self}"
