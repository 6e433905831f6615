"""σ_t and σ_d, on waveforms with known answers."""

import numpy as np
import pytest
from scipy.optimize import brentq

from synth.loop.harmonics.extra_resets import extra_resets


def moved(harmonics, scale, shift):
    """The same waveform at another size and time."""
    return scale * np.array(harmonics) * np.exp(1j * shift * (1 + 2 * np.arange(len(harmonics))))


def dip(a):
    """sin x − a sin 3x = (1 − 3a)u + 4au³ with u = sin x: its depth where it turns, and its top."""
    u = np.sqrt((3 * a - 1) / (12 * a))
    return abs((1 - 3 * a) * u + 4 * a * u**3), 1 + a


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 2.0), (-1e9, -0.7)])
@pytest.mark.parametrize(
    ("harmonics", "expected"),
    [
        ([1], (0, 0)),
        ([1, 0.1], (0, 0)),
        # 1.75u − u³ with u = sin x peaks at u² = 7/12, and dips to 0.75 at the crest.
        ([1, 0.25], (0, 1 - 0.75 / (7 / 6 * np.sqrt(7 / 12)))),
        ([1, -0.5], (2 * np.arcsin(0.5) / np.pi, 1 + dip(0.5)[0] / dip(0.5)[1])),
        ([1, -1], (0.5, 1 + dip(1)[0] / dip(1)[1])),
    ],
)
def test_closed_forms_at_any_scale_and_time(harmonics, expected, scale, shift):
    assert extra_resets(moved(harmonics, scale, shift)) == pytest.approx(expected, abs=1e-5)


def test_sigma_t_is_the_shift_of_a_single_zero():
    zero = brentq(lambda x: np.sin(x) + 0.1 * np.cos(3 * x), -1, 1)
    assert extra_resets(np.array([1, 0.1j])) == pytest.approx((abs(zero) / np.pi, 0), abs=1e-6)


def test_sigma_d_passes_one_where_a_dip_touches_zero():
    x = np.linspace(0.3, 1.2, 100_001)
    touching = (np.sin(x) / -np.cos(5 * x))[np.cos(5 * x) < -0.1].min()
    below, above = (extra_resets(np.array([1, 0, 1j * touching * k]))[1] for k in (0.999, 1.001))
    assert 0.999 < below < 1 < above < 1.001
