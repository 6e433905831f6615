"""The dwells that may cure a design that noise spoils. The caller confirms them."""

import math
from collections.abc import Iterator

from synth.jobs.cures import Cure
from synth.loop.loop import with_reset_changed
from synth.loop.scenario import Scenario
from synth.runtime.threads import parallel_map
from synth.simulation.scenario_runs import full_findings
from synth.simulation.scenarios import ScenarioFindings, limits_in
from synth.verification.checks import Check
from synth.verification.evidence import Evidence
from synth.verification.verdict import Verdict

# In periods of the crossover. From half a period on, a dwell skips the resets that add the phase.
_DWELLS = (0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4)
_LEAST_GAIN = 0.995  # a dwell must take the utilisation of the limits below this share


def is_spoiled_by_noise(verdict: Verdict) -> bool:
    """Whether a limit is lost in the standard draws alone, or anything fails with a sensor."""
    if verdict.met:
        return not verdict.holds_in_draws
    has_limits = any(scenario.limits for scenario in verdict.evidence.spec.scenarios)
    return has_limits and not verdict.evidence.given.loop.sensor.is_perfect


def dwell_cures(verdict: Verdict, *, may_redesign: bool) -> list[Cure]:
    """Cures by a dwell that helps these filters: the shortest that is enough, and the best.

    A dwell that is not enough for them is of use only to a caller that `may_redesign` them.
    """
    given = verdict.evidence.given
    if not (is_spoiled_by_noise(verdict) and (crossover_hz := given.sampling.crossover_hz)):
        return []
    dwells = [float(f"{periods / crossover_hz:.2g}") for periods in _DWELLS]
    before = {
        scenario: _utilisation(verdict.evidence, scenario, in_draws=verdict.met)
        for scenario in verdict.evidence.spec.scenarios
        if scenario.limits
    }
    to_beat = _LEAST_GAIN * max(before.values())

    def utilisation(dwell: float) -> float:
        """The most over the scenarios; infinite as soon as one shows that the dwell is no use."""
        changed, used = verdict.evidence.in_loop(with_reset_changed(given.loop, dwell=dwell)), 0.0
        for scenario in sorted(before, key=before.__getitem__, reverse=True):
            used = max(used, _utilisation(changed, scenario, in_draws=verdict.met))
            if used >= to_beat or (used > 1 and not may_redesign):
                return math.inf
        return used

    found = zip(dwells, parallel_map(utilisation, dwells), strict=True)
    helpful = {dwell: used for dwell, used in found if used < math.inf}
    enough = [dwell for dwell, used in helpful.items() if used <= 1]
    best = sorted(helpful, key=helpful.__getitem__)
    outcome = "the limits hold in the draws too" if verdict.met else "it is met"
    return [
        Cure(
            f"A least time between resets helps against noise: {outcome} with dwell = {dwell:g} "
            "under [reset].",
            loop=with_reset_changed(given.loop, dwell=dwell),
            must_hold_in_draws=verdict.met,
        )
        for dwell in dict.fromkeys([*enough[:1], *best[:1]])
    ]


def _utilisation(evidence: Evidence, scenario: Scenario, *, in_draws: bool) -> float:
    """The largest share of a limit of this scenario that is used."""
    runs = evidence.runs(scenario)
    findings = full_findings(runs) if in_draws else [each.findings for each in runs]
    return max(share for found in findings for share in _shares_used(found))


def _shares_used(found: ScenarioFindings) -> Iterator[float]:
    limits = limits_in(found)
    pairs = [(asked, getattr(found, name)) for name, asked in limits.items()]
    pairs += [(each.limit, each.ninth_decile) for each in found.spread if each.limit is not None]
    for asked, achieved in pairs:
        yield Check("", asked, math.inf if achieved is None else achieved).utilisation
