"""One suite over every family: those built in, and one written as a user would."""

from dataclasses import dataclass

import numpy as np
import pytest
from cases import LEAST_PEAK, PAPERS_NOTCH
from joblib import parallel_config

import synth
from synth.families.builtin import FAMILIES
from synth.families.family import tunable
from synth.linear.block import damping
from synth.search.filters.starts import fitted, without_cancelling_pairs


@dataclass
class SkewNotch(synth.Family):
    """A notch whose poles may sit at another frequency: free-form of order 2, by hand."""

    name = "skew notch"

    def bounds(self, order, room):
        return {
            "zero": (room.lowest_hz, room.highest_hz),
            "pole": (room.lowest_hz, room.highest_hz),
            "zero_damping": (0.01, 2),
            "pole_damping": (0.01, 2),
        }

    def build(self, values):
        s, (zero, pole, top, bottom) = synth.Block(zeros=[0]) / (2 * np.pi), values.tolist()
        return (s**2 + 2 * top * zero * s + zero**2) / (s**2 + 2 * bottom * pole * s + pole**2)


EVERY = [*FAMILIES.values(), tunable(SkewNotch())]
SHAPES = [(family, order) for family in EVERY for order in family.orders if order <= 5]
ROOM, HZ = synth.Room(1, 3000, 0.05), np.geomspace(0.5, 5000, 80)


def draws(family, order):
    low, high = np.log(list(family.bounds(order, ROOM).values())).T
    return np.exp(np.random.default_rng(order).uniform(low, high, (10, low.size)))


@pytest.mark.parametrize(
    ("family", "order"), SHAPES, ids=lambda value: getattr(value, "name", value)
)
class TestEveryShape:
    def test_it_is_stable_minimum_phase_and_of_its_order(self, family, order):
        for filter in map(family.build, draws(family, order)):
            assert filter.zeros.size == filter.poles.size == order
            assert filter.roots.real.max() < 0

    def test_the_log_gain_and_its_gradient_are_those_of_the_filter(self, family, order):
        for values in draws(family, order):
            x, gradient = family.log_gain(values, HZ)
            np.testing.assert_allclose(x, 2 * np.log(abs(family.build(values).at(HZ))), atol=1e-9)
            direction = np.cos(np.arange(values.size))
            up, down = (family.build(values * np.exp(h * direction)).at(HZ) for h in (1e-6, -1e-6))
            np.testing.assert_allclose(
                gradient @ direction, np.log(abs(up / down)) / 1e-6, atol=1e-3
            )

    def test_the_phase_and_its_gradient_are_those_of_the_filter(self, family, order):
        for values in draws(family, order):
            phase, gradient = family.phase(values, HZ)
            response = family.build(values).at(HZ)
            np.testing.assert_allclose(np.exp(1j * phase), response / abs(response), atol=1e-9)
            direction = np.cos(np.arange(values.size))
            up, down = (family.build(values * np.exp(h * direction)).at(HZ) for h in (1e-6, -1e-6))
            np.testing.assert_allclose(gradient @ direction, np.angle(up / down) / 2e-6, atol=1e-3)

    def test_it_knows_when_its_roots_leave_the_room(self, family, order):
        for values in draws(family, order):
            roots = family.build(values).roots
            hz = abs(roots) / (2 * np.pi)
            inside = hz.min() >= 1 and hz.max() <= 3000 and damping(roots).min() >= 0.05
            assert np.all(family.room_violation(values, ROOM)[0] <= 0) == inside


@pytest.mark.parametrize("family", EVERY, ids=lambda family: family.name)
@pytest.mark.long
def test_every_family_designs_within_the_limits(spider, family):
    result = synth.design(
        spider.loop, spider.spec, family=family, order=2, constraint="sigma2", harmonics="hosidf"
    )
    assert (result.status, result.family) == ("met", family.name)
    assert synth.verify(spider.loop, spider.spec, result, harmonics="hosidf").met


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_a_built_in_family_takes_its_own_filter_as_a_start(family):
    for filter in map(family.build, draws(family, 2)):
        np.testing.assert_allclose(
            family.build(family.nearest(filter)).at(HZ), filter.at(HZ), rtol=1e-9
        )


@pytest.mark.long
def test_a_users_family_in_worker_processes_finds_what_freeform_does(spider):
    with parallel_config(n_jobs=2):
        comparison = synth.compare(
            spider.loop, spider.spec, families=[SkewNotch(), "freeform"], orders=[2],
            filters={"paper": PAPERS_NOTCH}, tradeoff=False, **LEAST_PEAK,
        )  # fmt: skip
    own, freeform, paper = comparison.designs
    assert comparison.labels == ("skew notch 2", "freeform 2", "paper")
    assert own.sigma2_peak == pytest.approx(freeform.sigma2_peak, rel=0.01)
    assert paper.distance_to_limit == pytest.approx(11.40 / 0.7185 - 1, rel=0.01)


def test_parameters_can_be_fixed_or_bounded(spider):
    held = {"f": 27.5, "pole_damping_1": (0.2, 0.3)}
    result = synth.design(spider.loop, spider.spec, parameters=held, harmonics="hosidf")
    assert (result.status, result.family) == ("met", "notch")
    np.testing.assert_allclose(abs(result.filter.roots), 2 * np.pi * 27.5)
    assert damping(result.filter.poles) == pytest.approx(0.2)


def test_a_notch_with_every_parameter_fixed_is_that_notch(spider):
    held = {"f": 27.5, "zero_damping": 0.5 / 6.79, "pole_damping": 0.5 / 2.38}
    result = synth.design(spider.loop, spider.spec, parameters=held, harmonics="hosidf")
    assert 100 * result.sigma2_peak == pytest.approx(11.40, abs=0.005)


def test_the_rational_fit_recovers_a_filter_from_its_magnitude():
    filter = synth.Block([-20 + 150j, -20 - 150j, -900], [-60 + 200j, -60 - 200j, -400])
    hz = np.geomspace(0.1, 1e4, 2000)
    found = fitted(hz, 2 * np.log(abs(filter.at(hz))), 3, (0.5, 5000))
    np.testing.assert_allclose(np.sort(found.roots), np.sort(filter.roots), rtol=0.02)


def test_only_pairs_that_cancel_are_dropped():
    lean = without_cancelling_pairs(
        synth.Block([-10, -1 + 50j, -1 - 50j], [-10.001, -1 + 50.1j, -1 - 50.1j])
    )
    assert lean.zeros.tolist() == [-1 + 50j, -1 - 50j]


@pytest.mark.long
def test_a_family_that_builds_its_highest_order_at_every_order_is_designed(spider):
    class TwoNotches(SkewNotch):
        orders = (2, 4)

        def build(self, values):
            return super().build(values) ** 2

    result = synth.design(spider, family=TwoNotches(), order=4, harmonics="hosidf")
    assert (result.met, result.order) == (True, 4)
