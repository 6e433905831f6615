"""What the figures show, against the reference values and closed forms."""

import copy
import io
from dataclasses import replace

import cases
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from looking import curve, drawn, is_shaded, legend_texts, value
from matplotlib.figure import Figure

import synth
from synth.presentation.plots import style
from synth.presentation.plots.analysis import KINDS
from synth.presentation.plots.comparison import plot_comparison
from synth.presentation.plots.lettering import set_literal_text

REFERENCE = cases.REFERENCE["spider"]
SPIDER = synth.example("spider")
NOTCH = "notch(27.5, 6.79, 2.38)"
LONG_LABEL = "a filter with a very long name " * 9


@pytest.fixture(scope="module")
def analysis():
    # Out of order, as a user may give them.
    at = [100, 2, 9.2, 16.5, 27.6, 40, 29]
    loop = copy.copy(SPIDER.loop)
    loop.linear = "pid(14.79, 17.86, 33.33, 300) * lowpass(423)"
    return synth.analyze(loop, SPIDER.spec, NOTCH, at=at)


@pytest.fixture(scope="module")
def comparison():
    spec = replace(SPIDER.spec, noise_gain_max=1.1)
    filters = dict.fromkeys(["_mine $x^$", "陷波器", LONG_LABEL], NOTCH)
    return synth.compare(SPIDER.loop, spec, families=["notch"], filters=filters, harmonics="hosidf")


@pytest.mark.parametrize(("method", "source"), [("formula", "converged"), ("simulated",) * 2])
def test_sigma2_is_the_reference_in_per_cent(analysis, method, source):
    points = {row["hz"]: 100 * row["sigma2"] for row in REFERENCE[source]}
    hz = [2, 9.2, 16.5, 27.6, 40, 100]
    shown = value(drawn(analysis, "sigma2"), f"without F, {method}", hz)
    assert shown == pytest.approx([points[one] for one in hz], rel=0.01)


def test_the_region_above_a_sloping_bound_is_shaded():
    spec = replace(SPIDER.spec, sigma2_max=[(1, 0.05), (100, 0.15)])
    axes = drawn(synth.analyze(SPIDER.loop, spec, harmonics="hosidf"), "sigma2")
    assert value(axes, "bound", [1, 10, 500]) == pytest.approx([5, 10, 15], rel=1e-3)
    assert is_shaded(axes, 10, 10.5)
    assert not is_shaded(axes, 10, 9.5)


def test_a_bound_far_below_the_peak_stays_readable():
    spec = replace(SPIDER.spec, sigma2_max=0.001)
    axes = drawn(synth.analyze(SPIDER.loop, spec, at=[27.6], harmonics="hosidf"), "sigma2")
    low, high = axes.get_ylim()
    assert axes.get_yscale() == "log"
    assert low < 0.1 < 56.3 < high


def test_frequencies_without_a_steady_state_are_marked(analysis):
    broken = np.where(analysis.frequency_hz == 40, np.inf, analysis.sigma2_simulated)
    axes = drawn(replace(analysis, sigma2_simulated=broken), "sigma2")
    assert curve(axes, "no steady state")[0].tolist() == [40]
    assert 56.3 < axes.get_ylim()[1] < 70


def test_the_papers_notch_stays_below_psi(analysis):
    axes = drawn(analysis, "psi")
    assert 10 ** (value(axes, "Ψ", 27.6) / 20) == pytest.approx(0.4727748, rel=1e-4)
    assert all(curve(axes, "|F|")[1] < curve(axes, "Ψ")[1])
    assert is_shaded(axes, 27.6, -6)
    assert not is_shaded(axes, 27.6, -7)


def test_bode_plot_of_a_notch_and_its_inverse(analysis):
    magnitude, phase = drawn(analysis, "filter")
    gain, inverse = (line.get_xydata() for line in magnitude.get_lines())
    assert gain[gain[:, 1].argmin()] == pytest.approx([27.5, 20 * np.log10(2.38 / 6.79)], rel=5e-3)
    assert inverse[:, 1] == pytest.approx(-gain[:, 1], abs=1e-9)
    most_lead = np.degrees(np.arcsin((6.79 - 2.38) / (6.79 + 2.38)))
    assert phase.get_lines()[0].get_ydata().max() == pytest.approx(most_lead, rel=5e-3)


@pytest.mark.parametrize(
    ("label", "key"), [("S₁", "S1"), ("S₃ without", "S3"), ("S₅ without", "S5")]
)
def test_sensitivities_are_the_reference_in_decibels(analysis, label, key):
    rows = REFERENCE["hosidf_31"]
    shown = value(drawn(analysis, "sensitivity"), label, [row["hz"] for row in rows])
    assert shown == pytest.approx([20 * np.log10(np.hypot(*row[key])) for row in rows], abs=0.05)


def test_open_loop_shows_the_first_harmonic_and_what_the_notch_takes_from_the_third(analysis):
    axes = drawn(analysis, "open_loop")
    first = 1 / complex(*REFERENCE["hosidf_31"][-1]["S1"]) - 1
    assert value(axes, "L₁", 100) == pytest.approx(20 * np.log10(abs(first)), abs=0.01)
    at_third = abs((-8 + 3j / 6.79) / (-8 + 3j / 2.38))
    taken = value(axes, "L₃ with F", 27.5) - value(axes, "L₃ without F", 27.5)
    assert taken == pytest.approx(20 * np.log10(2.38 / 6.79 / at_third), abs=0.05)


def test_waveform_and_spectrum_both_carry_the_true_sigma2(analysis):
    true = next(row for row in REFERENCE["simulated"] if row["hz"] == 29)
    axes = drawn(analysis, "waveform")
    time, error = curve(axes, "without F")
    assert time[-1] == pytest.approx(2e3 / 29, rel=1e-3)
    assert curve(axes, "resets")[0].size == 2 * true["resets_per_period"]
    ratio = error.std() / curve(axes, "first harmonic")[1].std()
    assert ratio - 1 == pytest.approx(true["sigma2"], rel=0.01)
    hz, power = curve(drawn(analysis, "spectrum"), "without F")
    assert power[hz < 50].max() == pytest.approx(1)
    assert np.sqrt(power[-1]) - 1 == pytest.approx(true["sigma2"], rel=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_figure_is_labelled_and_leaves_the_defaults_alone(analysis, kind):
    plt.close(plt.figure())  # pyplot settles on a backend, which is one of the defaults
    before = dict(matplotlib.rcParams)
    axes = np.ravel(analysis.plot(kind))[-1]
    plt.close(axes.figure)
    assert "Hz" in axes.get_xlabel()
    assert axes.get_ylabel()
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("kind", "cure"),
    [("sigma", "Did you mean 'sigma2'"), ("filter", "give one"), ("waveform", "harmonics='both'")],
)
def test_a_kind_that_cannot_be_drawn_names_the_cure_and_opens_no_figure(kind, cure):
    bare = synth.analyze(SPIDER.loop, SPIDER.spec, at=[10], harmonics="hosidf")
    figures = plt.get_fignums()
    with pytest.raises(synth.InputError, match=cure):
        bare.plot(kind)
    assert plt.get_fignums() == figures


@pytest.mark.parametrize(("kind", "panels"), [("filter", 1), ("sigma2", 2)])
def test_the_wrong_number_of_axes_is_refused(analysis, kind, panels):
    with pytest.raises(synth.InputError, match="Axes"):
        analysis.plot(kind, Figure().subplots(panels))


def test_tradeoff_has_the_best_known_values_and_the_given_filter(comparison):
    axes = drawn(comparison, "tradeoff")
    assert value(axes, "notch 2", 1.1) == pytest.approx(11.16, rel=0.02)
    assert value(axes, "limit", 1.1) == pytest.approx(0.718, rel=0.02)
    assert curve(axes, "_mine").ravel() == pytest.approx([1.107, 11.4], rel=2e-3)
    assert is_shaded(axes, 1, 0.6)


def test_compared_sigma2_peaks_where_the_verifier_says(comparison):
    axes = drawn(comparison, "sigma2")
    peaks = [curve(axes, label)[1].max() for label in ("without F", "notch 2", "_mine")]
    assert peaks == pytest.approx([56.3, 100 * comparison.designs[0].sigma2_peak, 11.4], rel=2e-3)


@pytest.mark.parametrize("kind", ["tradeoff", "gain"])
def test_costly_analyses_are_left_alone_where_not_needed(comparison, kind):
    analyses = iter(["untouched"])
    plot_comparison(comparison, analyses, kind, Figure().subplots())
    assert list(analyses) == ["untouched"]


def test_a_missing_tradeoff_names_the_cure(comparison):
    with pytest.raises(synth.InputError, match="tradeoff=True"):
        replace(comparison, tradeoff=None).plot()


def test_users_labels_stay_literal_and_inside_the_figure(comparison):
    axes = drawn(comparison, "gain")
    _, odd, chinese, long = legend_texts(axes)
    assert odd == "_mine $x^$"
    assert chinese in ("陷波器", "□□□ (row 3)")  # by the fonts installed
    assert long == "a filte… name  (row 4)"


def test_a_character_that_the_main_font_lacks_comes_from_another():
    figure = Figure()
    text = figure.text(0, 0, "Ⓐ\n\ud800")
    set_literal_text(text)
    figure.savefig(io.BytesIO(), format="png")
    assert text.get_text() == "Ⓐ  "


def test_saving_a_figure(tmp_path):
    style.save_figure(Figure(), tmp_path / "new" / "plot.PDF")
    assert (tmp_path / "new" / "plot.PDF").read_bytes().startswith(b"%PDF")
    with pytest.raises(synth.InputError, match="end its name in"):
        style.save_figure(Figure(), tmp_path / "plot.doc")
    with pytest.raises(synth.InputError, match="Choose another place"):
        style.save_figure(Figure(), tmp_path / "new" / "plot.PDF" / "plot.png")


@pytest.mark.parametrize(
    ("kind", "label"), [("open_loop", "L linear"), ("sensitivity", "S linear")]
)
def test_the_harmonics_are_drawn_beside_the_linear_controller(kind, label):
    loop = synth.example("spider_moves").loop
    axes = synth.analyze(loop, harmonics="hosidf", at=[10, 100]).plot(kind)
    ((hz, level),) = (line.get_data() for line in axes.lines if line.get_label() == label)
    open_loop = (loop.linear * loop.plants[0]).at(hz)
    expected = open_loop if kind == "open_loop" else 1 / (1 + open_loop)
    assert level == pytest.approx(20 * np.log10(abs(expected)), abs=1e-6)
