"""A file's own coherence, and what the reliance on the data makes of it. All data are generated."""

import numpy as np
import pytest
from cases import spider_with

import synth
from synth.files.readers import read_frf
from synth.linear.quality import uncertainty

COHERENCE = np.linspace(0.99, 0.6, 60)


@pytest.fixture
def coherent(plant, make_plant):
    data = make_plant(plant.hz, plant.complex)
    data.coherence, data.percent, data.squared = COHERENCE, 100 * COHERENCE, COHERENCE**2
    return data


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("f_hz,re,im,coherence", "hz re im coherence", {}),
        ("Coh,Frequency (Hz),Gain (dB),Phase (deg)", "coherence hz db deg", {}),
        ("f_hz,re,im,Kohärenz (%)", "hz re im percent", {}),
        ("a,b,c,d", "hz re im coherence", {"columns": "hz,real,imag,coherence"}),
        (
            "f_hz,mag_db_1,phase_deg_1,mag_db_2,phase_deg_2,coh_1,coh_2",
            "hz other_db other_deg db deg squared coherence",
            {"response": 2},
        ),
        (
            "f_hz,a gain (dB),a phase (deg),coherence,b gain (dB),b phase (deg),coherence",
            "hz db deg coherence other_db other_deg squared",
            {"response": 1},
        ),
    ],
)
def test_each_response_gets_its_own(coherent, save, header, columns, options):
    measured = coherent.assert_read(save(f"{header}\n{coherent.rows(columns)}"), **options)
    np.testing.assert_allclose(measured.coherence, COHERENCE)
    assert "as if from 10 averages" in measured.notes[-1]


def test_it_follows_the_points_when_they_are_sorted_and_cut(coherent, save):
    rows = "".join(coherent.rows("hz re im coherence").splitlines(True)[::-1])
    measured = read_frf(save(f"f_hz,re,im,coh\n{rows}0,1,0,7\n"), max_frequency=coherent.hz[39])
    np.testing.assert_allclose(measured.coherence, COHERENCE[:40])


def test_one_that_is_skipped_or_impossible_is_not_used(coherent, save):
    path = save("f_hz,re,im,coherence\n" + coherent.rows("hz re im coherence"))
    assert read_frf(path, columns="hz,real,imag,skip").coherence is None
    measured = read_frf(save("f_hz,re,im,coherence\n" + coherent.rows("hz re im percent")))
    assert measured.coherence is None
    assert "cannot be a coherence" in measured.notes[0]


@pytest.mark.parametrize("given", [[1, 1], 1.5, -0.1, "high", np.nan])
def test_a_wrong_one_is_refused_in_python(plant, given):
    with pytest.raises(synth.InputError, match="coherence must"):
        synth.Measured(plant.hz, plant.complex, coherence=given)


def smooth_spider(**qualities):
    hz = np.geomspace(1, 4000, 500)
    return synth.Measured(hz, spider_with().plants[0].at(hz), **qualities)


def test_the_uncertainty_is_the_stated_one_or_else_that_of_the_coherence():
    hz = np.array([100.0])
    assert uncertainty(smooth_spider(), hz) < 1e-4
    assert uncertainty(smooth_spider(coherence=0.9, uncertainty=0.02), hz) == pytest.approx(0.02)
    # Fisher's quantile for 10 averages is 6.01.
    expected = np.sqrt(6.01 / 9 * 0.1 / 0.9)
    assert uncertainty(smooth_spider(coherence=0.9), hz) == pytest.approx(expected, rel=1e-3)


def test_scatter_that_the_coherence_does_not_show_still_counts():
    smooth = smooth_spider()
    ripple = 1 + 0.05 * np.random.default_rng(0).choice([-1, 1], smooth.response.size)
    rough = synth.Measured(smooth.frequency_hz, smooth.response * ripple, uncertainty=0.001)
    assert uncertainty(rough, np.geomspace(50, 500, 20)).mean() == pytest.approx(0.05, rel=0.3)


def test_a_verdict_goes_by_it_and_a_result_keeps_it(tmp_path):
    spec = synth.Spec(band=(20, 200), sigma2_max=0.15, data_reliance_max=0.1)
    linear = "pid(13.62, 46.51, 33.33, 300) * lowpass(423)"
    statuses = []
    for coherence in (0.9999, 0.8):
        loop = synth.Loop(plant=smooth_spider(coherence=coherence), linear=linear, sample_rate=1e4)
        result = synth.verify(loop, spec)
        statuses.append(result.met)
    assert statuses == [True, False]
    result.save(tmp_path / "result.json")
    [plant] = synth.load_result(tmp_path / "result.json").problem.loop.plants
    np.testing.assert_allclose(plant.coherence, 0.8)


def test_a_designed_filter_does_not_depend_on_it():
    spec = synth.Spec(band=(5, 500), sigma2_max=0.15)
    loops = (spider_with(plant=smooth_spider(coherence=each)) for each in (None, 0.5))
    first, second = (synth.design(loop, spec, harmonics="hosidf").filter for loop in loops)
    assert first.roots.size
    np.testing.assert_array_equal(first.roots, second.roots)
