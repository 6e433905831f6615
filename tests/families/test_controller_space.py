"""The parameters of a tuned controller."""

import numpy as np
import pytest

from synth.families.controllers import ControllerSpace, FactorParts
from synth.linear.block import damping
from synth.linear.expression import parse
from synth.loop.spec import Room


@pytest.mark.parametrize("states", [4, 6, 8])
@pytest.mark.parametrize("with_resets", [False, True])
def test_every_point_has_its_states_and_all_its_roots_in_the_room(states, with_resets):
    room = Room(12.345, 2000, 0.1)
    space = ControllerSpace(617, 8000, room, 0, states, with_resets, with_filter=with_resets)
    (low, high), rng = space.bounds, np.random.default_rng(0)
    for shares in rng.uniform(-0.3, 1.3, (60, low.size)):
        factor = space.factor(low + shares * (high - low))
        assert factor.expression.count("lowpass") == states - 2 * with_resets
        sections = f"{factor.expression} * {factor.filter_expression}".replace("/", "*").split("*")
        roots = np.concatenate([parse(each).poles for each in sections if each.strip()])
        corners = [factor.cglp[key] for key in ("fl", "ff", "fr")] if with_resets else []
        hz = np.append(abs(roots) / (2 * np.pi), corners)
        assert room.lowest_hz <= hz.min() <= hz.max() <= room.highest_hz
        assert damping(roots).min() > 0.1 - 1e-9


def test_parts_within_the_room_come_back_from_their_point():
    space = ControllerSpace(100, 5000, Room(2, 1250, 0.1), states=6, with_resets=True)
    parts = FactorParts(1.3, ((27, 0.6, 15, 0.3), (300, 1.5, 280, 0.9)), (60, 200, 90, 0.4, 0.0014))
    found = space.parts(space.point(parts))
    assert np.hstack([found.gain, *found.biquads, found.cglp]) == pytest.approx(
        np.hstack([parts.gain, *parts.biquads, parts.cglp])
    )
