import numpy as np
import pytest

from synth import Block, InputError
from synth.linear.expression import parse

S = 1j * np.geomspace(0.01, 1e5, 30)
W = 2 * np.pi


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*s + 1", 2 * S + 1),
        ("-s^2", -(S**2)),
        ("s**-2", S**-2.0),
        ("2^-1 * s", S / 2),
        ("1/s/s", 1 / S / S),
        ("1 - 2 - s", -1 - S),
        ("2s(s+1)(s+2)", 2 * S * (S + 1) * (S + 2)),
        ("2s^2", 2 * S**2),
        ("1/(s+1500)^6", 1 / (S + 1500) ** 6),
        ("1/s + 1/s + 1/(s+1)", 2 / S + 1 / (S + 1)),
        ("1./(s.^2 + 3.*s)", 1 / (S**2 + 3 * S)),
        ("exp(-s*1e-3)/s + 2*exp(-0.001*s)", np.exp(-S * 1e-3) * (1 / S + 2)),
        ("tf([1 -2], [1, 2 pi])", (S - 2) / (S**2 + 2 * S + np.pi)),
        ("tf(3, [1 - 0.5, 2*pi])", 3 / (0.5 * S + W)),
        ("np.sqrt(4) * np.pi * exp(1)", W * np.e + 0 * S),
        ("3 × 10⁻² · s² − 2π", 0.03 * S**2 - W),
        (
            "pid(kp=2, fi=3, fd=4, ft=5)",
            2 * (1 + 3 * W / S) * (1 + S / (4 * W)) / (1 + S / (5 * W)),
        ),
        ("pid(kp=5e4, ki=1.6e6, kd=500, ft=150)", 5e4 + 1.6e6 / S + 500 * S / (1 + S / (150 * W))),
        ("pid(kp=-2, kd=-3, ki=0)", -2 - 3 * S),
        ("pid(0, ki=3)", 3 / S),
        ("pid(2, fd=4)", 2 * (1 + S / (4 * W))),
        ("lowpass(10, 0.7)", 1 / (1 + 1.4 * S / (10 * W) + (S / (10 * W)) ** 2)),
        ("highpass(10)", S / (S + 10 * W)),
        ("leadlag(1, 10)", (1 + S / W) / (1 + S / (10 * W))),
        ("notch(1, 5, 2)", (S**2 / W**2 + S / (5 * W) + 1) / (S**2 / W**2 + S / (2 * W) + 1)),
    ],
)
def test_an_expression_has_the_value_of_its_arithmetic(text, expected):
    np.testing.assert_allclose(parse(text)(S), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9^9^9^9", "add brackets"),
        ("9^(9^(9^9))", "not finite"),
        ("(s+1)^1000000000", "degree"),
        ("s^60 * s^60", "degree"),
        ("1/2s", "two ways"),
        ("s^0.5", "not whole"),
        ("1,5*s", "decimals with a point"),
        ("exp(0.1*s)", "delay is negative"),
        ("exp(-s^2)", r"exp\(-T\*s\)"),
        ("1 + exp(-s)", "different delays"),
        ("1/(s-s)", "Division by zero"),
        ("lowpas(10)", "Did you mean 'lowpass'"),
        ("pid(kp=1, ti=2)", r"write pid\(kp, fi, fd, ft\) or pid\(kp=…, ki=…"),
        ("pid(kp=1, ki=2, fd=3)", "either pid"),
        ("pid(kp=1, ki=2, ft=3)", "there is no kd"),
        ("lowpass(-3)", "above zero"),
        ("__import__('os')", "Unknown name"),
        ("(s+1", r"'\)'"),
        ("", "Expected a number"),
        ("2 3", "an operator"),
        ("(" * 200 + "s" + ")" * 200, "nested"),
        ("1+" * 6000 + "1", "limit is 10,000"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_expression_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


def test_garbled_expressions_give_a_block_or_our_own_error():
    pieces = [*"s()[],+-*/^=. 019", "pi", "exp(", "tf(", "pid(", "notch(", "lowpass(", "sqrt("]
    pieces += ["1e308", "1e-320", "1e-200", "**", "kp=", "²", "−", "é", "\0", "[1 2]", "(s+1)"]
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(6000):
        try:
            block = parse("".join(rng.choice(pieces, rng.integers(1, 9))))
        except InputError:
            continue
        accepted += isinstance(block, Block)
    assert accepted > 100


@pytest.mark.parametrize("size", ["1e308", "1e-320", "1e-200", "1e200", "0"])
@pytest.mark.parametrize(
    "form", ["lowpass(X, X)", "notch(X, 1, X)", "pid(X, X, X, X)", "tf([X 1], [X X 1])"]
)
def test_extreme_numbers_never_give_a_block_that_is_not_finite(form, size):
    try:
        block = parse(form.replace("X", size))
    except InputError:
        return
    assert np.isfinite([*block.roots, block.gain]).all()


def test_an_unstable_cancellation_is_kept_and_a_stable_one_is_not():
    assert parse("(s-1)/(s-1) * (s+1)/(s+1)").poles.tolist() == [1]
