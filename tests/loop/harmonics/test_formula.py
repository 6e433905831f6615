"""The paper's harmonics, against outside values and against themselves."""

import numpy as np
import pytest
from cases import STAND_IN, named, reference, sampled, spider_with
from generated import any_filter, stable_loop

import synth
from synth.loop.harmonics.formula import formula_lines
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.loop import cases


def by_formula(problem, hz, **options):
    return synth.analyze(problem.loop, problem.spec, at=hz, harmonics="hosidf", **options)


@pytest.mark.parametrize("name", named("hosidf_31"))
def test_the_matlab_toolbox_is_matched(name):
    problem, expected = synth.example(name), reference(name, "hosidf_31")
    analysis = by_formula(problem, expected["hz"], max_harmonic=31)
    np.testing.assert_allclose(analysis.sigma2, expected["sigma2"], rtol=1e-5)
    np.testing.assert_allclose(
        analysis.pseudo_sensitivity, expected["pseudo_sensitivity"], rtol=1e-3
    )
    for n in (1, 3, 5):
        found = problem.loop.sensitivity(expected["hz"], n)
        np.testing.assert_allclose(found, expected[f"S{n}"] @ [1, 1j], rtol=1e-5)


@pytest.mark.parametrize("name", named("converged"))
def test_the_converged_sum_is_matched(name):
    expected = reference(name, "converged")
    analysis = by_formula(synth.example(name), expected["hz"])
    np.testing.assert_allclose(analysis.sigma2, expected["sigma2"], rtol=1e-5)
    np.testing.assert_allclose(analysis.psi, expected["psi"], rtol=1e-5)


@pytest.mark.parametrize("hz", [0.003, 0.3, 27.6, 4000])
def test_the_tail_equals_brute_force_at_any_frequency(spider, hz):
    phasors = spider.loop.sensitivity(hz, np.arange(1, 1_000_000, 2))
    expected = sigma2_of(np.sum(abs(phasors[1:] / phasors[0]) ** 2))
    assert by_formula(spider, [hz]).sigma2[0] == pytest.approx(
        expected, rel=2e-3 if hz < 0.1 else 1e-5
    )


def test_spiders_unfiltered_peak(spider):
    analysis = by_formula(spider, None)
    assert 100 * analysis.sigma2.max() == pytest.approx(56.3, abs=0.05)
    assert analysis.frequency_hz[analysis.sigma2.argmax()] == pytest.approx(27.6, abs=0.05)


def test_a_disturbance_is_a_reference_through_the_plant(spider):
    hz, n = np.array([[5.0], [28]]), np.array([1, 3, 5])
    as_reference = -spider.loop.plants[0].at(hz)
    expected = (
        spider.loop.sensitivity(hz, n) * abs(as_reference) * np.exp(1j * n * np.angle(as_reference))
    )
    np.testing.assert_allclose(spider.loop.sensitivity(hz, n, "disturbance"), expected)


@pytest.mark.parametrize("seed", range(12))
def test_lemma_3_equals_the_loop_with_the_filter_built_in_and_psi_implies_the_bound(seed):
    rng = np.random.default_rng(seed)
    loop, spec = stable_loop(rng)
    filter, hz = any_filter(rng, spec.band[1] / 20), np.geomspace(*spec.band, 60)
    analysis = synth.analyze(loop, spec, filter, at=hz, harmonics="hosidf")
    by_lemma = sigma2_of(formula_lines(JumpSpectrum(cases(loop)[0]), hz).rho(filter.at))
    np.testing.assert_allclose(analysis.sigma2, by_lemma, rtol=1e-5)

    inverse = abs(1 / filter.at(np.outer(hz, np.arange(3, 40_001, 2)))).max(axis=1)
    by_brute_force = abs(filter.at(hz)) * np.maximum(inverse, 1 / filter.gain)
    np.testing.assert_allclose(analysis.psi_side, by_brute_force, rtol=1e-9)
    # The bound for which the filter just touches Ψ, at each frequency.
    implied = sigma2_of(
        (spec.sigma2_max**2 + 2 * spec.sigma2_max) * (analysis.psi_side / analysis.psi) ** 2
    )
    assert np.all(analysis.sigma2 <= implied * (1 + 1e-6))


def test_harmonics_beyond_the_data_are_kept_and_warned_of(spider):
    def analysis_to(last_hz):
        loop = spider_with(plant=sampled(STAND_IN, np.geomspace(1, last_hz, 1000)))
        return synth.analyze(loop, spider.spec, at=[100], harmonics="hosidf")

    short, long = analysis_to(250), analysis_to(20_000)
    assert short.sigma2 == pytest.approx(long.sigma2, rel=0.02)
    assert any("beyond the end of the data" in text for text in short.notes)
    assert any("reaches outside the data" in text for text in short.warnings)
    # Nothing about the data is left, and Spider's own margin is thin with any.
    assert [text.split(" (")[0] for text in long.warnings] == ["The margin without resets is thin"]


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"post": "0.001"}, "never crosses 0 dB"),
        ({"post": "0.5 * leadlag(5, 50)"}, "crosses 0 dB 2 times"),
    ],
)
def test_crossovers_are_counted(spider, changes, warning):
    warnings = synth.analyze(
        spider_with(**changes), spider.spec, at=[10], harmonics="hosidf"
    ).warnings
    assert [warning in text for text in warnings] == [True]
