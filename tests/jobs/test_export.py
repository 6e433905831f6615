import copy
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from generated import any_filter
from scipy import signal

import synth
from synth.controller.biquads import Tustin, inverted, is_stable
from synth.jobs import export_advice
from synth.presentation.text.exports import achieved_text
from synth.presentation.text.summary import requirement_row
from synth.verification.checks import Check

NOTCH = "notch(27.5, 6.79, 2.38)"


def gain(sos, hz, rate):
    return abs(signal.freqz_sos(sos, np.ravel(hz), fs=rate)[1]).reshape(np.shape(hz))


def verified(problem, filter, harmonics="hosidf", **limits):
    spec = replace(problem.spec, **limits)
    return synth.verify(problem.loop, spec, filter, harmonics=harmonics)


def achieved(record, name):
    return next(one.achieved for one in record.requirements if one.name == name)


@pytest.mark.parametrize("seed", range(12))
def test_sections_are_scipys_bilinear_transform_and_invert_row_by_row(seed):
    rng = np.random.default_rng(seed)
    filter = synth.Block()
    for _ in range(1 + seed % 3):
        filter *= any_filter(rng, 10 ** rng.uniform(1, 3.5))
    filter /= filter(0).real.item()
    sos, hz = Tustin(1e4).sections(filter), np.geomspace(0.1, 4999, 300)
    digital = signal.bilinear_zpk(filter.zeros, filter.poles, filter.gain, 1e4)
    expected = signal.freqz_zpk(*digital, hz, fs=1e4)[1]
    assert signal.freqz_sos(sos, hz, fs=1e4)[1] == pytest.approx(expected, rel=1e-8)
    assert len(sos) == (filter.poles.size + 1) // 2
    assert is_stable(np.vstack([sos, inverted(sos)]))
    noise = rng.normal(size=500)
    for pair in zip(sos, inverted(sos), strict=True):
        assert signal.sosfilt(np.array(pair), noise) == pytest.approx(noise, abs=1e-8)


def test_prewarp_makes_the_filter_exact_at_its_frequency(spider):
    result = verified(spider, "notch(400, 8, 2)")
    assert gain(synth.export(result, 2500, prewarp=400).sos, 400, 2500) == pytest.approx(0.25)
    assert gain(synth.export(result, 2500).sos, 400, 2500) > 0.4


def test_no_filter_is_one_identity_section(spider):
    sampled = synth.export(verified(spider, 1, sigma2_max=0.6), 10_000)
    assert sampled.met
    assert sampled.sos.tolist() == sampled.sos_inverse.tolist() == [[1, 0, 0, 1, 0, 0]]


def test_sigma2_is_the_papers_sum_with_the_discrete_filter(spider):
    result = verified(spider, "notch(27.5, 6.79, 2.38) / notch(83, 9, 4)")
    sampled = synth.export(result, 2000)
    hz, n = np.linspace(20, 40, 4001)[:, None], np.arange(3, 25, 2)
    ratios = abs(spider.loop.sensitivity(hz, n) / spider.loop.sensitivity(hz))
    ratios *= gain(sampled.sos, hz, 2000) * gain(sampled.sos_inverse, n * hz, 2000)
    expected = np.sqrt(1 + (ratios**2).sum(axis=1)).max() - 1
    assert sampled.sigma2_peak == pytest.approx(expected, rel=1e-4)
    assert sampled.sigma2_peak != pytest.approx(result.sigma2_peak, rel=3e-3)


def test_noise_gain_is_that_of_the_discrete_impulse_response(spider):
    sampled = synth.export(verified(spider, "leadlag(500, 2000)"), 10_000)
    power = np.sum(signal.sosfilt(sampled.sos, signal.unit_impulse(200)) ** 2)
    band = np.mean(gain(sampled.sos, np.geomspace(1, 1000, 20_000), 10_000) ** -2.0)
    assert achieved(sampled, "noise_gain") == pytest.approx(np.sqrt(power * band), rel=1e-3)


def test_every_figure_tends_to_the_continuous_one(spider):
    result = verified(spider, NOTCH, "both", band=(30, 60))
    sampled = synth.export(result, 500_000)
    assert [one.name for one in sampled.requirements] == [one.name for one in result.requirements]
    for one in sampled.requirements:
        assert one.achieved == pytest.approx(achieved(result, one.name), rel=1e-4)


def test_the_simulated_figure_has_the_discrete_filter_too(spider):
    result = verified(spider, "notch(105, 3, 9)", "simulated", band=(34.9, 35.1))
    sampled = synth.export(result, 700)
    state = synth.analyze(spider.loop, result.problem.spec, at=[sampled.sigma2_peak_hz])
    state = state.steady_states[0]
    # The least gain of this filter is 1.
    hz = state.line_hz[1:]
    lines = abs(state.phasors[1:]) * np.where(hz < 350, gain(sampled.sos_inverse, hz, 700), 1)
    assert sampled.sigma2_peak == pytest.approx(np.linalg.norm(lines) / lines[0] - 1, rel=1e-4)
    assert sampled.sigma2_peak > 1.3 * result.sigma2_peak


def test_lines_above_nyquist_get_the_least_gain(spider):
    result = verified(spider, NOTCH, band=(400, 401))
    sampled = synth.export(result, 1000)
    hz = sampled.sigma2_peak_hz
    plain = synth.analyze(spider.loop, spider.spec, at=[hz], harmonics="hosidf").sigma2[0]
    expected = plain * (gain(sampled.sos, hz, 1000) * 6.79 / 2.38) ** 2
    assert sampled.sigma2_peak == pytest.approx(expected, rel=2e-3)


def test_the_worst_corner_counts(spider):
    given = spider.loop
    loop = synth.Loop(
        plant=given.plants, post=given.post, reset=given.reset, tolerance=synth.Tolerance(gain=0.05)
    )
    result = synth.verify(loop, spider.spec, NOTCH, harmonics="hosidf")
    sampled = synth.export(result, 20_000)
    assert sampled.requirements[0].plant == result.worst_plant != "plant"
    assert sampled.sigma2_peak == pytest.approx(result.sigma2_peak, rel=1e-3)


@pytest.mark.parametrize("family", ["notch", "freeform"])
def test_a_design_on_its_limits_survives_ordinary_rates(spider, family):
    result = synth.design(spider.loop, spider.spec, family=family, harmonics="hosidf")
    for rate in (10_000, 20_000):
        sampled = synth.export(result, rate)
        assert (sampled.status, sampled.advice) == ("met", ())
        assert set(sampled.warnings) <= set(result.warnings)
        assert not sampled.doubts


def test_a_near_miss_is_not_met_and_the_advice_works(spider):
    off_centre = "notch(27, 10, 4)"
    bound = verified(spider, off_centre).sigma2_peak * 1.002
    result = verified(spider, off_centre, sigma2_max=bound)
    sampled = synth.export(result, 2000)
    assert result.met
    assert sampled.status == "not_met"
    assert "It is met with prewarp at 27 Hz." in sampled.advice
    assert synth.export(result, 2000, prewarp=27).met
    assert "It is met at a sample rate of 8000 Hz." in sampled.advice
    assert synth.export(result, 8000).met


def test_a_result_that_was_not_met_stays_so(notched):
    sampled = synth.export(replace(notched, status=synth.Status.NOT_MET), 10_000)
    assert all(one.met for one in sampled.requirements)
    assert not sampled.met
    assert "NOT MET" in repr(sampled)
    assert "did not meet its specification before sampling" in repr(sampled)


@pytest.mark.parametrize(
    ("filter", "rate", "warning"),
    [
        ("leadlag(8000, 9000)", 10_000, "set sample_rate = 10000"),
        ("notch(900, 10, 8)", 2000, "Sampling sharpens"),
        (NOTCH, 2000, "the loop without resets is unstable"),
        ("notch(2, 9, 3)", 10_000, "Single precision puts"),
        ("notch(0.1, 9, 3)", 50_000, "Single precision makes F or F⁻¹ unstable"),
    ],
)
def test_warnings(spider, filter, rate, warning):
    assert warning in " ".join(synth.export(verified(spider, filter), rate).warnings)


def test_a_rate_near_the_crossover_is_warned_of(spider):
    sampled = synth.export(verified(spider, NOTCH, band=(1, 100)), 1000)
    assert "only 10.5 times the crossover" in sampled.warnings[0]


def test_single_precision_error_is_that_of_the_rounded_rows(notched):
    sampled, hz = synth.export(notched, 10_000), np.geomspace(1e-3, 5000, 50_000)
    errors = []
    for sos in (sampled.sos, sampled.sos_inverse):
        rounded = signal.freqz_sos(sos.astype(np.float32).astype(float), hz, fs=10_000)[1]
        errors.append(abs(rounded / signal.freqz_sos(sos, hz, fs=10_000)[1] - 1).max())
    assert sampled.single_precision.response_error == pytest.approx(max(errors), rel=0.01)
    assert 1e-6 < sampled.single_precision.round_off < 1e-3


@pytest.mark.parametrize(
    ("rate", "prewarp", "message"),
    [
        (None, None, "no sample_rate"),
        (0, None, "above zero"),
        (float("nan"), None, "above zero"),
        (1500, None, "Sample at 2000 Hz or more"),
        (10_000, 5000, "below Nyquist"),
        (10_000, -1, "above zero"),
        (1e12, None, "even double precision"),
        (1e99, None, "even double precision"),
        (1e300, None, "give 1e-100 to"),
    ],
)
def test_refusals(notched, rate, prewarp, message):
    with pytest.raises(synth.InputError, match=message):
        synth.export(notched, rate, prewarp=prewarp)


def test_a_bare_filter_is_refused(notched):
    with pytest.raises(synth.InputError, match="Give a Result"):
        synth.export(notched.filter, 10_000)


def test_a_discrete_block_at_another_rate_than_the_filters_is_remarked_on(spider):
    loop = copy.deepcopy(spider.loop)
    loop.pre = signal.dlti([1, -0.5], [1, -0.5], dt=1e-4)
    result = synth.verify(loop, spider.spec, NOTCH, harmonics="hosidf")
    for rate, remarked in ((1e4, False), (2e4, True)):
        assert ("discrete time at 10000 Hz" in str(synth.export(result, rate).warnings)) == remarked


@pytest.mark.parametrize(
    ("missed", "relax", "formula"),
    [
        (Check("settles", np.inf, np.inf, None, "plant", "step"), False, False),
        (Check("sigma2_simulated", 0.15, 0.5, 30, "plant"), True, True),
    ],
)
def test_advice_fits_what_the_controller_misses(notched, monkeypatch, missed, relax, formula):
    monkeypatch.setattr(export_advice, "_other_settings", lambda sampled: ())
    sampled = Mock(failed=[missed], whole=True)
    sampled.given.cases, sampled.unstable, sampled.terms.harmonics = [1], [], "hosidf"
    advice = " ".join(export_advice.advice(notched, sampled))
    assert ("relax that limit" in advice, "formula alone" in advice) == (relax, formula)
    assert not {"inf", "≤ –"} & {*requirement_row(missed, [achieved_text(missed)], [])}
