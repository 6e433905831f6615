"""The outcome of an attempt to prove a loop stable."""

from dataclasses import dataclass

from synth.loop.frequency_test import FrequencyTest
from synth.verification.stability.conditions import Method
from synth.verification.stability.proofs import PlantProof, ProofStatus, weakest


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CertificateData:
    """A proof that the loop with its resets is stable, or why there is none. Print it to read it.

    Attributes
    ----------
    proved : bool
        Whether there is a checked proof for every plant and corner.
    status : {"proved", "not decided", "not tried"}
        "not decided" does not mean that the loop is unstable.
    method : {"sampled", "continuous"}
        The condition that was used. `sample_rate` is None for the second.
    statement : str
        What is proved and for which loop, or why nothing is.
    left_out : tuple of str
        What the proof does not cover; empty if there is no proof.
    plants : tuple
        For each plant and corner, its matrices `A0`, `A1` and `M`, the `dwell`, and the proof's
        `P`, `a` and `b`.
    frequency_tests : tuple
        For each of them, the `outcome` of the frequency test of the continuous loop, and its angle
        `theta_deg` at the frequencies `hz`.
    name : str
        The loop's name.
    """

    name: str
    method: Method
    sample_rate: float | None
    statement: str
    left_out: tuple[str, ...]
    plants: tuple[PlantProof, ...]
    frequency_tests: tuple[FrequencyTest, ...]

    @property
    def status(self) -> ProofStatus:
        return weakest(self.plants).status

    @property
    def proved(self) -> bool:
        return self.status == "proved"
