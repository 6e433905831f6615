"""What is proved holds in exact arithmetic and in simulation; what diverges is never proved."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from cases import HARD_PROBLEMS, spider_with
from generated import diverges, diverging_loop, stable_loop
from scipy.linalg import expm

import synth
from synth.loop.loop import with_reset_changed
from synth.verification.stability import program
from synth.verification.stability.conditions import LEAST_MARGIN, HybridLoop, Lyapunov

exact = np.vectorize(Fraction, otypes=[object])


def hard(name):
    return synth.load_problem(HARD_PROBLEMS / f"{name}.toml")


def is_positive_definite(matrix):
    """By Gauss's elimination in rational numbers, where nothing is rounded."""
    while matrix.size:
        if matrix[0, 0] <= 0:
            return False
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return True


def function_of(certificate):
    (proof,) = certificate.plants
    parts = proof.A0, proof.A1, proof.dwell, proof.states, proof.scale
    return Lyapunov(HybridLoop(certificate.method, *parts), proof.P, proof.a, proof.b)


@pytest.mark.parametrize("problem", [hard("dwell_not_decided"), synth.example("shaped_pci")])
def test_a_sampled_proof_holds_in_exact_arithmetic(problem):
    certificate = synth.certify(problem)
    (proof,) = certificate.plants
    assert (certificate.proved, certificate.method, len(proof.states)) == (True, "sampled", 9)
    assert certificate.frequency_tests[0].outcome != "passed"
    A0, A1, M, P, (a, b) = map(exact, (proof.A0, proof.A1, proof.M, proof.P, [proof.a, proof.b]))
    B = np.linalg.matrix_power(A0, proof.dwell - 1) @ A1
    assert min(a, b) >= 0
    assert is_positive_definite(P)
    assert is_positive_definite(P - A0.T @ P @ A0 - a * M)
    assert is_positive_definite(P - B.T @ P @ B + b * M)


@pytest.mark.parametrize("gamma", [0.0, -0.9])
def test_without_a_dwell_a_reset_changes_only_the_term_of_the_reset_state(gamma):
    (proof,) = synth.certify(spider_with(reset=synth.cglp(fl=80, ff=350, gamma=gamma))).plants
    A, J, P = map(exact, (proof.A0, proof.A1, proof.P))
    assert is_positive_definite(P)
    assert is_positive_definite(-A.T @ P - P @ A)
    change = (J.T @ P @ J - P)[:-1, :-1]  # the trigger is zero
    assert change[0, 0] < 0
    assert np.count_nonzero(change) == 1


def test_a_dwell_decides_the_second_order_element():
    loop = synth.example("sore").loop
    assert synth.certify(loop).status == "not decided"
    certificate = synth.certify(with_reset_changed(loop, dwell=5e-4))
    (proof,) = certificate.plants
    assert (certificate.proved, certificate.method, proof.dwell) == (True, "continuous", 5e-4)
    B, P = expm(proof.A0 * 5e-4) @ proof.A1, proof.P
    assert np.linalg.eigvalsh((B.T @ P @ B - P)[:-1, :-1]).max() < 0
    assert np.linalg.eigvalsh(proof.A0.T @ P + P @ proof.A0).max() < 0 < np.linalg.eigvalsh(P).min()


@pytest.mark.parametrize("dwell", [1e-12, 1e-6, 0.01, 1000])
@pytest.mark.parametrize("rate", [None, 10_000])
def test_any_dwell(dwell, rate):
    loop = spider_with(reset=synth.cglp(fl=80, ff=350, dwell=dwell), sample_rate=rate)
    assert synth.certify(loop).proved


@pytest.mark.parametrize(("unit", "speed"), [(1e-9, 1), (1e9, 1), (1, 1e-4), (1e6, 1e3)])
@pytest.mark.parametrize("samples", [None, 100, 20_000])
def test_any_units(unit, speed, samples):
    loop = synth.Loop(
        plant=f"{unit} / s^2",
        post=f"pid(1, {speed / 100}, {speed / 3}, {speed * 3}) * lowpass({speed * 10})",
        reset=synth.cglp(fl=speed, ff=4 * speed),
        crossover=speed,
        sample_rate=samples and samples * speed,
    )
    assert synth.certify(loop).proved


def test_generated_stages_are_proved():
    rng = np.random.default_rng(0)
    for number in range(12):
        loop, spec = stable_loop(rng)
        rate = 20 * spec.band[1] if number % 2 else None
        certificate = synth.certify(loop, rate)
        assert certificate.proved or certificate.frequency_tests[0].outcome != "passed"


def test_the_check_refuses_what_is_no_proof():
    found = function_of(synth.certify(hard("dwell_not_decided")))
    assert found.margin > 1e3 * LEAST_MARGIN
    loop, P = found.loop, found.P
    lowest_eigenvalue = np.linalg.eigvalsh(P)[0] * np.eye(len(P))
    wrong = [
        found._replace(P=-P),
        found._replace(P=P - lowest_eigenvalue),
        found._replace(P=np.eye(len(P))),
        found._replace(P=P * np.nan),
        found._replace(P=P + 1e-12 * np.triu(P)),
        found._replace(a=-1e-30),
        found._replace(b=1e6),
        found._replace(loop=replace(loop, A0=1.2 * loop.A0)),
        found._replace(loop=replace(loop, A1=3 * loop.A1)),
    ]
    assert [each.margin < LEAST_MARGIN for each in wrong] == [True] * len(wrong)


def test_an_eigenvalue_within_rounding_of_zero_is_no_proof():
    def margin(pole):
        A = np.diag([pole, 0.0])
        return Lyapunov(
            HybridLoop("sampled", A, A, 1, ("x", "q"), np.ones(2)), np.eye(2), 0, 0
        ).margin

    assert 0 < margin(1 - 1e-15) < LEAST_MARGIN < margin(1 - 1e-12)


def test_without_a_dwell_the_zeros_of_p_must_be_exact(spider):
    found = function_of(synth.certify(spider))
    P = found.P.copy()
    P[0, 1] = P[1, 0] = 1e-300
    assert found._replace(P=P).margin < LEAST_MARGIN < found.margin


def test_a_solver_that_claims_too_much_proves_nothing(monkeypatch):
    loop = hard("diverges_with_resets").loop
    honest = program.feasible_point
    # It solves the first inequality alone, which holds since the loop is stable without resets.
    monkeypatch.setattr(
        program, "feasible_point", lambda stacks, **rest: honest(stacks[:1], **rest)
    )
    assert synth.certify(loop).status == "not decided"


def test_no_proof_reaches_the_loops_that_diverge():
    loop = hard("diverges_with_resets").loop
    loops = [with_reset_changed(loop, gamma=gamma) for gamma in np.linspace(-0.79, 0.99, 25)]
    outcomes = {(synth.certify(each).proved, diverges(each)) for each in loops}
    assert outcomes == {(False, True), (False, False), (True, False)}


@pytest.mark.parametrize("is_sampled", [True, False])
@pytest.mark.long
def test_generated_loops_that_diverge_are_not_proved(is_sampled):
    rng = np.random.default_rng(0)
    found = {synth.certify(diverging_loop(rng, is_sampled=is_sampled)).status for _ in range(25)}
    assert found == {"not decided"}
