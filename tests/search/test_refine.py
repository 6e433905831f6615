"""Verifying and correcting, on a search whose verdicts are given."""

import math
from types import SimpleNamespace

import pytest

from synth.search.refine import Design, next_backoff, refine
from synth.verification.checks import Check


class Listed:
    """A search whose candidates use these shares of one limit. None stands for an unstable one."""

    def __init__(self, shares):
        self.shares, self.rounds = iter(shares), 0

    def verify(self):
        self.rounds += 1
        if (share := next(self.shares)) is None:
            return None
        return Design(SimpleNamespace(failed=[Check("x", 1, share)] * (share > 1)), share)

    def correct(self, design):
        return design is None or bool(design.verdict.failed)

    def improve(self):
        return True


@pytest.mark.parametrize(
    ("shares", "best", "rounds"),
    [
        ([1.3, None, 0.99, 0.5], 0.99, 3),
        ([1.1, 1.3, 1.2, None, 1.4, 0.9], 1.1, 5),
        ([1.9, 1.8, 1.7, 1.6, 1.5, 1.4, 0.9], 1.4, 6),
        ([None] * 6, None, 4),
    ],
    ids=["met", "no better for four rounds", "out of rounds", "never stable"],
)
def test_the_best_verified_design_is_kept(shares, best, rounds):
    search = Listed(shares)
    design = refine(search, most_rounds=6)
    assert (design and design.objective, search.rounds) == (best, rounds)


@pytest.mark.parametrize(
    ("missed", "log_miss"),
    [(Check("noise_gain", 1, 1.05), math.log(1.05)), (Check("gain_range_db", 20, 21), 0.1151)],
)
def test_a_back_off_covers_the_error_of_the_estimate_and_little_more(missed, log_miss):
    error = log_miss + 0.002
    assert error < next_backoff(0.002, missed, estimated=-0.002) < error + 0.0101
