"""A loop as users build and change it."""

import copy
import json
import pickle

import control
import numpy as np
import pytest
from cases import PAPERS_NOTCH, STAND_IN, sampled, spider_with

import synth
from synth.files.stored_problem import problem_from_json, problem_to_json
from synth.files.writing import to_json
from synth.linear.expression import parse
from synth.loop.loop import cases, linear_cases
from synth.loop.stability import require_usable

HZ = np.geomspace(1, 2000, 40)
DENSE = np.geomspace(0.5, 8000, 6000)
SHAPE = "pid(1, 46.51, 33.33, 300) * lowpass(423)"


def harmonics(loop):
    return loop.sensitivity(HZ[:, None], [1, 3])


def assert_same(loop, other):
    np.testing.assert_allclose(harmonics(loop), harmonics(other), rtol=1e-9)
    assert [case.name for case in cases(loop)] == [case.name for case in cases(other)]


def stored(loop, spec):
    text = to_json(problem_to_json(synth.Problem(loop, spec, {"harmonics": "both"})))
    return text, problem_from_json(json.loads(text)).loop


@pytest.mark.parametrize(
    "change",
    [
        {"delay": 1e-4},
        {"plant": "9000/s^2"},
        {"pre": "leadlag(100, 120)"},
        {"post": control.tf([1.0, 50], [1e-3, 1])},
        {"parallel": 0.1},
        {"trigger": "lowpass(900)"},
        {"reset": synth.fore(fr=200)},
        {"tolerance": {"gain": "5%"}},
        {"crossover": 80},
    ],
    ids=lambda change: next(iter(change)),
)
def test_an_assignment_after_use_is_like_making_the_loop_again(change):
    loop = spider_with()
    harmonics(loop)
    kept = copy.deepcopy(loop)
    setattr(loop, *next(iter(change.items())))
    assert_same(loop, spider_with(**change))
    assert_same(pickle.loads(pickle.dumps(loop)), loop)
    assert_same(kept, spider_with())


def test_a_verdict_follows_the_loop(spider):
    loop = spider_with()
    assert synth.verify(loop, spider.spec, PAPERS_NOTCH, harmonics="hosidf").sigma2_peak < 1
    loop.delay = 1e-3
    with pytest.raises(synth.LoopError):
        synth.verify(loop, spider.spec, PAPERS_NOTCH, harmonics="hosidf")


@pytest.mark.parametrize(
    ("name", "value"),
    [("delay", -1), ("post", 0), ("plants", []), ("reset", "cglp"), ("dealy", 1), ("pre", None)],
)
def test_a_bad_assignment_is_refused_and_changes_nothing(name, value):
    loop = spider_with()
    with pytest.raises(synth.InputError):
        setattr(loop, name, value)
    assert_same(loop, spider_with())


def test_a_change_inside_a_part_takes_effect_and_spares_a_copy():
    def made(gamma=0.0, corner=-900.0, pole=-5000.0):
        return spider_with(reset=synth.Reset(corner, 900, 1, 0, gamma), pre=synth.Block([], pole))

    loop = made()
    harmonics(loop)
    kept = copy.deepcopy(loop)
    loop.reset.gamma = 0.2
    assert_same(loop, made(0.2))
    loop.reset.A[0, 0] = -700
    assert_same(loop, made(0.2, -700))
    loop.pre.poles[0] = -4000
    assert_same(loop, made(0.2, -700, -4000))
    assert_same(kept, made())
    with pytest.raises(synth.InputError, match="from -1 to 1"):
        loop.reset.gamma = 2
    loop.reset.gamma[0] = 2
    with pytest.raises(synth.InputError, match="from -1 to 1"):
        harmonics(loop)


def test_a_measurement_changes_by_assignment_alone():
    plant = sampled(STAND_IN, DENSE)
    loop = spider_with(plant=plant)
    kept = copy.deepcopy(loop)
    assert cases(kept) is cases(loop)
    assert kept.plants[0].response is plant.response
    with pytest.raises(ValueError, match="read-only"):
        plant.response[0] = 1
    plant.response = plant.response / 2
    assert_same(loop, spider_with(plant=sampled(f"{STAND_IN} / 2", DENSE)))
    plant.unstable_poles = np.int64(1)
    assert [cases(one)[0].plant.unstable_poles for one in (loop, kept)] == [1, 0]
    assert_same(kept, spider_with(plant=sampled(STAND_IN, DENSE)))


def test_what_is_natural_is_accepted():
    lead, system = parse("leadlag(80, 350)"), control.tf([1.0, 2], [1, 3])
    assert synth.Reset(-1, 1, 1, post="leadlag(80,350)").post.at(100) == lead.at(100)
    value, other = lead.at(1), system(2j * np.pi)
    for block, expected in [
        (lead * system, value * other),
        (lead - control.ss(system), value - other),
        (system * lead, value * other),
        (lead / system, value / other),
        (lead + "2*s", value + 4j * np.pi),
        (np.float32(2) * lead**2.0, 2 * value**2),
        (synth.Block(gain=4) ** 0.5, 2),
    ]:
        assert block.at(1) == pytest.approx(expected)
    assert synth.Tolerance(gain="5%", frequency="2 %") == synth.Tolerance(gain=0.05, frequency=0.02)
    assert synth.Spec(band=(1, 10), sigma2_max="15 %").sigma2_max == 0.15


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: parse("s + 1") ** 0.5, "not whole"),
        (lambda: parse("s + 1") ** 10**9, "reduce it"),
        (lambda: parse("s") * control.tf(1.0, [1, 0], 1e-3), "discrete"),
        (lambda: parse("s") * sampled("1/s", HZ), "must be a model"),
        (lambda: spider_with(plant=synth.Block([], [0, 0], delay=-1e-4)), "negative delay"),
        (lambda: spider_with(post=parse(SHAPE) / parse("exp(-1e-4*s)")), "negative delay"),
        (lambda: synth.Reset(-1, 1, 1, post=synth.Block(delay=-1)), "negative delay"),
        (lambda: spider_with(tolerance={"gian": 0.1}), "Did you mean 'gain'"),
        (lambda: spider_with(plant=["1/s^2"] * 2000), "limit is 500"),
        (lambda: spider_with(plant=["1/s^2"] * 200, tolerance={"gain": 0.1}), "limit is 500"),
        (lambda: spider_with(reset=None, trigger="s"), "belongs to a reset element"),
        (lambda: spider_with(plant=sampled(STAND_IN, HZ), crossover=3000), "inside the measure"),
    ],
)
def test_what_would_be_misread_is_refused(build, cause):
    with pytest.raises(synth.InputError, match=cause):
        build()


VALID = [
    (synth.Block, {"zeros": [-1], "poles": [-2], "gain": 1, "delay": 0}),
    (synth.Reset, {"A": -1, "B": 1, "C": 1, "D": 0, "gamma": 0, "post": 1}),
    (synth.cglp, {"fl": 80, "ff": 350, "gamma": 0, "phase": None}),
    (synth.sore, {"fr": 80, "damping": 1, "gamma": 0}),
    (synth.Tolerance, {"gain": 0, "delay": 0, "frequency": 0}),
    (synth.Measured, {"frequency_hz": [1, 2], "response": [1, 1], "name": "", "notes": ()}),
    (spider_with().sensitivity, {"frequency_hz": 1, "n": 1, "input": "reference"}),
    (synth.load_problem, {"path": ""}),
    (synth.example, {"name": ""}),
    (
        synth.Spec,
        {"band": (1, 9), "min_damping": 0.1, "gain_range_db": 9, "scenarios": ()}
        | dict.fromkeys(["sigma2_max", "noise_bandwidth", "noise_psd"]),
    ),
    (
        synth.Loop,
        {"plant": "1/s", "reset": synth.clegg(), "pre": 1, "parallel": 0, "name": ""}
        | dict.fromkeys(["linear", "delay", "sample_rate", "crossover", "tolerance"]),
    ),
]


@pytest.mark.parametrize(("build", "valid"), VALID, ids=lambda one: getattr(one, "__name__", ""))
def test_any_argument_of_the_wrong_kind_gives_our_own_error(build, valid):
    wrong = [None, "x", "", 1j, -1, np.nan, 10**400, [], [1, [2]], ["a", "b"], {}, {1: 2}, len]
    wrong += [np.ones((2, 2)), np.array(0.5), b"x", ([1, 2], [3])]
    refused = 0
    for key, value in ((key, value) for key in valid for value in wrong):
        try:
            build(**valid | {key: value})
        except synth.InputError:
            refused += 1
    assert refused > len(valid) * len(wrong) / 3


def test_the_crossover_gives_a_published_gain():
    loop = synth.example("fore_lead").loop
    loop.post /= 6.54426
    loop.crossover = 50
    assert loop.solved == pytest.approx({"gain": 6.54426}, rel=1e-4)


def test_the_gain_for_a_crossover_is_not_applied_twice(spider):
    loop = spider_with(post=SHAPE, crossover=100, tolerance={"gain": 0.05})
    assert abs(loop.open_loop(100)) == pytest.approx(1)
    assert_same(loop, spider_with(post=loop.post, tolerance=loop.tolerance))
    text, again = stored(loop, spider.spec)
    assert (again.solved, again.crossover) == (loop.solved, 100)
    assert stored(again, spider.spec)[0] == text
    loop.plants = [loop.plants[0] * 2]
    assert loop.solved["gain"] == pytest.approx(again.solved["gain"] / 2)


def test_the_crossover_of_a_linear_loop_scales_its_only_controller():
    loop = synth.Loop(plant=STAND_IN, linear=SHAPE, crossover=100)
    assert abs((loop.linear * STAND_IN).at(100)) == pytest.approx(1)
    assert abs(loop.open_loop(100)) == pytest.approx(1)
    beside = spider_with(linear=SHAPE, crossover=100)
    assert linear_cases(beside)[0].post.gain == beside.linear.gain == parse(SHAPE).gain


def test_a_cglp_says_what_was_solved():
    solved = spider_with(reset=synth.cglp(fl=80, phase=15, at=100)).solved
    assert solved == pytest.approx({"ff": 353.6, "fr": 80 / np.hypot(1, 4 / np.pi)}, abs=0.05)
    assert spider_with(reset=synth.Reset(-1, 1, 1, post="leadlag(1, 9)")).solved == {}


@pytest.mark.parametrize(("typed", "gain"), [("0.01, 0.34", 1 / 34), ("1, 30", 1 / 30)])
def test_a_notch_that_is_a_peak_is_questioned_and_both_cures_work(spider, typed, gain):
    loop = spider_with(pre=f"notch(52.9, {typed})")
    (caution,) = loop.cautions
    assert stored(loop, spider.spec)[1].cautions == (caution,)
    notch, peak = (f"notch({text.partition(')')[0]})" for text in caution.split("notch(")[2:])
    for cure, expected in ((notch, gain), (peak, 1 / gain)):
        cured = spider_with(pre=cure)
        assert (abs(cured.pre.at(52.9)), cured.cautions) == (pytest.approx(expected), ())
    assert not spider_with(pre=f"{PAPERS_NOTCH} * notch(50, 2, 6)").cautions


@pytest.mark.parametrize("rigid", ["1/s^2", "1"])
@pytest.mark.parametrize("measured", [False, True])
def test_a_frequency_tolerance_moves_the_modes_and_keeps_asymptote_and_delay(rigid, measured):
    def plant(k):
        modes = f"lowpass({700 * k}, 0.02) * lowpass({1500 * k}, 0.03) / lowpass({600 * k}, 0.02)"
        return f"-5 * {rigid} * {modes} * exp(-4e-4*s)"

    given = sampled(plant(1), DENSE) if measured else plant(1)
    _, low, high = cases(spider_with(plant=given, tolerance=synth.Tolerance(frequency=0.02)))
    assert (low.name, high.name) == ("plant, frequency -2 %", "plant, frequency +2 %")
    hz = np.geomspace(1, 3000, 2000)
    for case, factor in ((low, 0.98), (high, 1.02)):
        np.testing.assert_allclose(
            case.plant.at(hz), parse(plant(factor)).at(hz), rtol=3e-3 if measured else 1e-9
        )


def test_a_drifting_resonance_leaves_its_notch(spider):
    parts = {
        "plant": f"{STAND_IN} * lowpass(500, 0.002)",
        "pre": "notch(500, zero_damping=0.002, pole_damping=0.1)",
    }
    for case in cases(spider_with(**parts, tolerance={"gain": 0.05})):
        require_usable(case)
    drifting = spider_with(**parts, tolerance={"frequency": 0.05})
    assert stored(drifting, spider.spec)[1].tolerance.frequency == 0.05
    with pytest.raises(synth.LoopError, match=r"frequency [-+]5 %"):
        synth.verify(drifting, spider.spec, 1, harmonics="hosidf")


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_pi_ci_in_two_states_is_the_form_with_parallel(spider, order):
    weights, gamma = np.array([200.0, 90])[order], np.array([1, 0])[order]
    post = "pid(13.62, fd=33.33, ft=300) * lowpass(900)"
    two_states = spider_with(
        reset=synth.Reset(np.zeros((2, 2)), [1, 1], weights, 1, gamma), post=post
    )
    beside = spider_with(reset=synth.Reset(0, 1, 90, 1), parallel="200/s", post=post)
    assert_same(two_states, beside)
    one, other = (synth.analyze(loop, spider.spec, at=[30]) for loop in (two_states, beside))
    assert one.sigma2_simulated == pytest.approx(other.sigma2_simulated)
    assert one.sigma2_simulated > 0


def test_gamma_may_be_the_papers_diagonal_matrix():
    by_state, by_matrix = (synth.sore(fr=80, gamma=g) for g in ([0.2, -0.5], np.diag([0.2, -0.5])))
    assert by_matrix.gamma.tolist() == [0.2, -0.5]
    assert by_matrix.harmonic(30, 3) == by_state.harmonic(30, 3)
    with pytest.raises(synth.InputError, match="entries off its diagonal"):
        synth.sore(fr=80, gamma=[[0.2, 0.1], [0, 0.2]])
