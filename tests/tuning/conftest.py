"""A tuning of a small problem with a short search, which the tests here share."""

import pytest
from cases import shorten_tuning

import synth

SMALL = """
name = "A <b>small</b> \\"stage\\"\\n[loop]"
[loop]
plant = "8836 * exp(-200e-6*s) / (s^2 + 8.737*s + 7376)"
linear = "pid(kp=14.79, fi=17.86, fd=33.33, ft=300) * lowpass(900)"
sample_rate = 5000
[sensor]
noise = 0.019
[spec]
band = [3, 1000]
sigma2_max = 0.15
[[scenario]]
name = "floor"
signal = "random"
input = "disturbance"
psd = [[1, 1], [10, 1], [300, 1.2346e-6]]
[[scenario]]
name = "step"
amplitude = 100
within = 1
[design]
goal = "floor:rms_error"
"""


@pytest.fixture(scope="module")
def short_search():
    with pytest.MonkeyPatch.context() as patch:
        shorten_tuning(patch)
        yield


@pytest.fixture(scope="session")
def small_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("small") / "small.toml"
    path.write_text(SMALL, "utf-8")
    return path


@pytest.fixture
def small(small_file):
    return synth.load_problem(small_file)
