"""Whether the other crossing rule would do much better with the loop's encoder."""

import math
from collections.abc import Iterator

from synth.errors import LoopError
from synth.loop.loop import with_reset_changed
from synth.loop.reset import CROSSINGS
from synth.presentation.text.summary import label
from synth.remarks import Remark, warning
from synth.requirements import judge
from synth.simulation.figures import FIGURE_NAMES, scenario_figure
from synth.simulation.scenarios import with_step, worst_plant
from synth.verification.verdict import Verdict
from synth.wording import Kind

_NOTABLE_GAIN = 0.1


def about_other_crossing(verdict: Verdict) -> Iterator[Remark]:
    """A warning on the scenario that gains most, with the verdict under the other rule."""
    evidence = verdict.evidence
    loop, filters = evidence.given.loop, evidence.filters
    before_trigger = loop.pre, filters.filter.block, filters.trigger or loop.trigger
    # After a filter the trigger is never exactly zero, so the rules are the same.
    if loop.reset is None or not loop.sensor.quantum or any(b.poles.size for b in before_trigger):
        return
    crossing = next(rule for rule in CROSSINGS if rule != loop.reset.crossing)
    other = evidence.in_loop(with_reset_changed(loop, crossing=crossing))

    gains = []
    for scenario in with_step(evidence.spec.scenarios):
        name = scenario.main_figure
        now, then = (getattr(worst_plant(e.findings(scenario)), name) for e in (evidence, other))
        if now and then is not None and then < math.inf:
            gains.append((1 - then / now, scenario.name, name, now, then))
    gain, scenario_name, name, now, then = max(gains, default=(0.0, "", "", 0.0, 0.0))
    if gain < _NOTABLE_GAIN:
        return
    try:
        failed = ", ".join(dict.fromkeys(map(label, judge(other).failed)))
    except LoopError:  # it diverges under a sine
        return
    outcome = f"fails on: {failed}" if failed else "is met"
    yield warning(
        Kind.OTHER_CROSSING_GAINS,
        crossing=crossing,
        figure=FIGURE_NAMES[name],
        scenario=scenario_name,
        now=scenario_figure(name, now),
        then=scenario_figure(name, then),
        outcome=outcome,
    )
