"""One suite over every family: those built in, and some written as a user would."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from cases import LEAST_PEAK, PAPERS_NOTCH
from joblib import parallel_config

import synth
from synth.families.builtin import FAMILIES
from synth.families.family import tunable
from synth.families.space import space_of
from synth.linear.block import damping
from synth.search.filters.fitting import fitted
from synth.search.filters.starts import without_cancelling_pairs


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


class Oustaloup(synth.Family):
    """s^alpha from `low` Hz to 100 times that. Its parameters are the same at every order."""

    name, orders = "oustaloup", (3, 1)

    def bounds(self, order, room):
        return {"alpha": (-1, 1), "low": (1, 100)}

    def build(self, values, order):
        alpha, low = values
        middles = (np.arange(order) + 0.5) / order
        zeros, poles = (low * 100 ** (middles + side * alpha / (2 * order)) for side in (-1, 1))
        return synth.Block(-2 * np.pi * zeros, -2 * np.pi * poles)


class Shelf(synth.Family):
    """A shelf of 0 to 20 dB, with derivatives of its own. It cannot be built beyond that range."""

    name, orders = "shelf", (1,)

    def bounds(self, order, room):
        return {"db": (0, 20), "zero": (1, 100)}

    def build(self, values):
        db, zero = values
        assert 0 <= db <= 20
        return synth.Block([-2 * np.pi * zero], [-2 * np.pi * zero * 10 ** (db / 20)])

    def log_gain(self, values, hz, order):
        zero, pole = values[1] ** 2, values[1] ** 2 * 10 ** (values[0] / 10)
        by_zero, by_pole = 2 * zero / (hz**2 + zero), -2 * pole / (hz**2 + pole)
        slopes = np.column_stack([by_pole * np.log(10) / 20, by_zero + by_pole])
        return np.log((hz**2 + zero) / (hz**2 + pole)), slopes


EVERY = [*FAMILIES.values(), tunable(SkewNotch())]
SHAPES = [
    (family, order)
    for family in (*EVERY, tunable(Oustaloup()), tunable(Shelf()))
    for order in family.orders
    if order <= 5
]
ROOM, HZ = synth.Room(1, 3000, 0.05), np.geomspace(0.5, 5000, 80)


def draws(family, order):
    """The space, and some points in it."""
    space = space_of(family, order, ROOM, {})
    return space, np.random.default_rng(order).uniform(*space.bounds, (10, space.bounds[0].size))


@pytest.mark.parametrize(
    ("family", "order"), SHAPES, ids=lambda value: getattr(value, "name", value)
)
class TestEveryShape:
    def test_it_is_stable_minimum_phase_and_of_its_order(self, family, order):
        space, points = draws(family, order)
        for filter in map(space.block, points):
            assert filter.zeros.size == filter.poles.size == order
            assert filter.roots.real.max() < 0

    def test_the_log_gain_and_its_gradient_are_those_of_the_filter(self, family, order):
        space, points = draws(family, order)
        for point in points:
            x, gradient = space.log_gain(point, HZ)
            np.testing.assert_allclose(x, 2 * np.log(abs(space.block(point).at(HZ))), atol=1e-9)
            direction = np.cos(np.arange(point.size))
            up, down = (space.block(point + h * direction).at(HZ) for h in (1e-6, -1e-6))
            np.testing.assert_allclose(
                gradient @ direction, np.log(abs(up / down)) / 1e-6, atol=1e-3
            )

    def test_the_phase_and_its_gradient_are_those_of_the_filter(self, family, order):
        space, points = draws(family, order)
        for point in points:
            phase, gradient = space.phase(point, HZ)
            response = space.block(point).at(HZ)
            np.testing.assert_allclose(np.exp(1j * phase), response / abs(response), atol=1e-9)
            direction = np.cos(np.arange(point.size))
            up, down = (space.block(point + h * direction).at(HZ) for h in (1e-6, -1e-6))
            np.testing.assert_allclose(gradient @ direction, np.angle(up / down) / 2e-6, atol=1e-3)

    def test_it_knows_when_its_roots_leave_the_room(self, family, order):
        space, points = draws(family, order)
        for point in points:
            roots = space.block(point).roots
            hz = abs(roots) / (2 * np.pi)
            inside = hz.min() >= 1 and hz.max() <= 3000 and damping(roots).min() >= 0.05
            assert np.all(space.room_violation(point)[0] <= 0) == inside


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
    space, points = draws(family, 2)
    for filter in map(space.block, points):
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
    assert result.parameters == {f"{name}_1": value for name, value in held.items()}


def test_a_parameter_may_be_negative_or_held_at_zero_and_the_family_learns_its_order(spider):
    spec = replace(spider.spec, sigma2_max=1, jump_gain_max=10)
    target = Oustaloup().build([-0.3, 20], 3)
    wanted = np.log(abs(target.at(HZ) / target.at(0)))
    options = {
        "family": Oustaloup(),
        "constraint": "sigma2",
        "harmonics": "hosidf",
        "minimize": lambda design: np.mean((np.log(design.gain(HZ)) - wanted) ** 2),
    }
    result = synth.design(spider.loop, spec, **options)
    assert (result.met, result.order) == (True, 3)
    assert result.parameters == pytest.approx({"alpha": -0.3, "low": 20}, rel=0.01)
    assert "alpha -0.3" in " ".join(repr(result).split())
    flat = synth.design(spider.loop, spec, parameters={"alpha": 0}, **options)
    assert (flat.parameters["alpha"], flat.noise_gain) == (0, pytest.approx(1))
    with pytest.raises(synth.InputError, match="low is -1; give a finite number above zero"):
        synth.design(spider, family=Oustaloup(), parameters={"low": -1})


def test_the_gradient_at_the_end_of_a_range_needs_no_value_beyond_it():
    space = space_of(tunable(Shelf()), 1, ROOM, {})
    inside = space.phase(space.bounds[1] - 1e-5, HZ)[1]
    np.testing.assert_allclose(space.phase(space.bounds[1], HZ)[1], inside, atol=1e-4)


def test_the_parameters_build_the_filter_also_where_a_simpler_family_found_it(spider):
    result = synth.design(spider, family="freeform", order=1, harmonics="hosidf")
    assert list(result.parameters) == ["real_zero", "real_pole"]
    corners = abs(result.filter.roots) / (2 * np.pi)
    assert list(result.parameters.values()) == pytest.approx(corners)


def test_the_rational_fit_recovers_a_filter_from_its_magnitude():
    filter = synth.Block([-20 + 150j, -20 - 150j, -900], [-60 + 200j, -60 - 200j, -400])
    hz = np.geomspace(0.1, 1e4, 2000)
    found = fitted(hz, abs(filter.at(hz)), 3, (0.5, 5000))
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
