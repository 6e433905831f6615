"""Where the poles and zeros of a designed block may lie."""

from dataclasses import dataclass

from synth.model.spec import Spec


@dataclass(frozen=True)
class Room:
    """Where a filter's poles and zeros may lie: between two frequencies, with a least damping."""

    lowest_hz: float
    highest_hz: float
    min_damping: float


def room_for(spec: Spec, sample_rate: float | None) -> Room:
    """From well below the band to well above the noise; with a sample rate, to a quarter of it."""
    assert spec.noise_bandwidth is not None
    highest = sample_rate / 4 if sample_rate else 10 * max(spec.band[1], spec.noise_bandwidth)
    # Rounding must not take a root that sits on the damping limit past it.
    return Room(min(spec.band[0], highest) / 10, highest, min(spec.min_damping * (1 + 1e-9), 1))
