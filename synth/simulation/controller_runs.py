"""One controller on one plant in one scenario: the run that is reported, and its draws."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from synth.errors import InputError
from synth.linear.block import Block
from synth.linear.measured import Measured
from synth.loop.case import Case
from synth.loop.error_log import LoggedSpectrum
from synth.loop.scenario import Scenario
from synth.loop.stability import unstable_pole_count
from synth.remarks import Remark
from synth.runtime.threads import lazy
from synth.simulation.draws import NINE_IN_TEN, NOMINAL, Draws, Stream, quantile
from synth.simulation.figures import Figures, Role, Trace, failed, figures_of, rms_window
from synth.simulation.limitations import data_doubts, record_doubts
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.rig.repeats import Drawn, Repeats
from synth.simulation.rig.sampling import Sampling
from synth.simulation.runnable import with_model
from synth.simulation.signals import listed_hz, power_spectrum, repeat_time
from synth.simulation.stepper.stepper import respond

MOST_DRAWS = 200
# A design compares a few long runs of sines or of a random signal, where the verifier has one.
_LONG_RUNS = {Stream.VERIFIER: 1, Stream.SEARCH: 5}
# A plot of a steady state shows this many of the slowest periods, or of the fastest if shorter.
_SLOW_PERIODS_SHOWN, _FAST_PERIODS_SHOWN = 4, 150


@dataclass(frozen=True, eq=False)
class Response:
    """The `figures` of a run, and a short `trace` of it to plot.

    The run lasted `duration` seconds. `rms_until` ends the window of the RMS error. Only
    the loop as given has `doubts`.
    """

    figures: Figures
    trace: Trace
    duration: float
    rms_until: float | None
    doubts: tuple[Remark, ...] = ()


@dataclass(frozen=True, eq=False)
class ControllerRuns:
    """The runs of one controller around the plant of `case`. Each is made when first asked for.

    The controller is that of `case` with `filter` and `trigger`, or that of the case `linear`. It
    shares the RMS window of the runs `window_of`: a design that of the loop as given, and the loop
    as given that of `linear`. Without `sampling` there are no runs on the rig.
    """

    case: Case
    scenario: Scenario
    sampling: Sampling | None
    window_of: "ControllerRuns | None" = None
    filter: Block | None = None
    trigger: Block | None = None
    linear: Case | None = None
    _drawn: dict[Draws, Drawn] = field(default_factory=dict)

    @lazy
    def reported(self) -> Response | CannotSimulate:
        """The response of the machine as it is stated: sampled or not, and with its sensor."""
        if self.sampling is None or self.sampling.is_assumed:
            return self.continuous
        if isinstance(on_rig := self._on_rig, CannotSimulate):
            return self.continuous if self.sampling.sensor.is_perfect else on_rig
        nominal = on_rig[0]
        # At a high rate the rig's runs are short, and may end before a limit cycle shows.
        is_undecided = nominal.figures.finding is Outcome.TOO_SLOW
        if is_undecided and isinstance(other := self.continuous, Response):
            return other if other.figures.finding.never_rests else nominal
        if self.sampling.sensor.is_perfect or not self.has_draws:
            return nominal
        drawn = self.drawn(self.sensor_draws(Stream.VERIFIER))
        return replace(nominal, figures=_ninth_deciles(self.scenario, drawn), trace=drawn.trace)

    @property
    def rig_refusal(self) -> CannotSimulate | None:
        """Why the rig cannot run this controller, if it cannot."""
        return self._on_rig if isinstance(self._on_rig, CannotSimulate) else None

    @property
    def has_draws(self) -> bool:
        """Whether the rig runs this controller, and that run does not fail without any noise."""
        on_rig = self._on_rig
        return not (isinstance(on_rig, CannotSimulate) or on_rig[0].figures.finding.bad)

    @property
    def nominal_on_rig(self) -> Response:
        """The response on the rig with a perfect sensor, of a controller that the rig can run."""
        assert not isinstance(self._on_rig, CannotSimulate)
        return self._on_rig[0]

    def sensor_draws(self, stream: Stream) -> Draws:
        """The draws of the stated sensor's noise."""
        assert self.sampling is not None
        count = MOST_DRAWS if self.scenario.settles else _LONG_RUNS[stream]
        return Draws(self.sampling.sensor, 0.0, stream, count)

    def drawn(self, draws: Draws) -> Drawn:
        """The figures in these draws. If the nominal run fails, it stands for all of them."""
        assert not isinstance(self._on_rig, CannotSimulate)
        nominal, repeats = self._on_rig
        if not self.has_draws:
            return Drawn([NOMINAL], [nominal.figures], nominal.trace, math.inf)
        if draws not in self._drawn:
            drawn = repeats.under(draws)
            finding = drawn.outcome if drawn.outcome.bad else None
            short = for_plots(self.scenario, replace(drawn.trace, finding=finding))
            self._drawn[draws] = replace(drawn, trace=short)
        return self._drawn[draws]

    @lazy
    def continuous(self) -> Response | CannotSimulate:
        """The response of the continuous loop, with a perfect sensor."""
        rms_until = self._shared_window(self.window_of.continuous if self.window_of else None)
        case = self.linear or self.case
        if self.filter or self.trigger:
            case = case.with_trigger(self.trigger).with_filter(self.filter or Block())
        try:
            trace = _respond(case, self.case, self.scenario, rms_until or 0)
        except CannotSimulate as reason:
            return reason.with_traceback(None)
        if rms_until is None and self.scenario.settles:
            rms_until = rms_window(self.scenario, trace)
        response = self._response(trace, rms_until)
        if not self._is_as_given:
            return response
        return replace(response, doubts=(*response.doubts, *record_doubts(self.scenario, trace)))

    @lazy
    def _on_rig(self) -> tuple[Response, Repeats] | CannotSimulate:
        if self.sampling is None:
            return CannotSimulate("the loop is not sampled")
        other = self.window_of._on_rig if self.window_of else None
        rms_until = self._shared_window(other[0] if isinstance(other, tuple) else None)
        role: Role = "linear" if self.linear else "design"
        try:
            loop = self.sampling.loop(self.case, [role], self.filter, self.trigger, self.linear)
            if reason := loop.obstacle(self.scenario):
                return CannotSimulate(reason)
            simulation = loop.simulation(role, self.scenario)
        except InputError as error:
            return CannotSimulate(str(error).rstrip("."))
        run, rms_until = simulation.run(rms_until)
        repeats = Repeats(simulation, run.trace, rms_until, self.sampling.samples_a_period)
        return self._response(run.trace, rms_until), repeats

    @property
    def _is_as_given(self) -> bool:
        return not (self.filter or self.trigger or self.linear)

    def _shared_window(self, other: Response | CannotSimulate | None) -> float | None:
        """The end of the RMS window of `other`. A linear controller that fails sets none."""
        if not isinstance(other, Response) or (self._is_as_given and other.figures.finding.bad):
            return None
        return other.rms_until

    def _response(self, trace: Trace, rms_until: float | None) -> Response:
        scenario = self.scenario
        figures, short = figures_of(scenario, trace, rms_until), for_plots(scenario, trace)
        doubts = tuple(data_doubts(self.case, scenario, trace)) if self._is_as_given else ()
        return Response(figures, short, float(trace.time[-1]), rms_until, doubts)


def _ninth_deciles(scenario: Scenario, drawn: Drawn) -> Figures:
    """The ninth decile of each figure. Of a single run, these are its own figures."""
    if (outcome := drawn.outcome).bad:
        return failed(scenario, outcome)
    typical = next(figures for figures in drawn.figures if figures.finding is outcome)
    deciles: dict[str, Any] = {
        name: quantile(drawn.values(name), NINE_IN_TEN) for name in scenario.figures
    }
    return replace(typical, **deciles)


def _respond(case: Case, given: Case, scenario: Scenario, at_least: float) -> Trace:
    """The response of `case`. A fit is accurate for one loop, so a linear loop gets its own."""
    is_measured = isinstance(case.plant, Measured)
    is_unstable = is_measured and unstable_pole_count(case) > 0
    if is_unstable and case.resets:
        raise CannotSimulate(
            "the loop without resets is unstable, so no model can be fitted to the data; give the "
            "plant as an expression"
        )
    fitted_for = case if is_measured and not (case.resets or is_unstable) else given
    trace = respond(with_model(case, fitted_for), scenario, at_least=at_least)
    return replace(trace, finding=Outcome.DIVERGES) if is_unstable else trace


def for_plots(scenario: Scenario, trace: Trace) -> Trace:
    """A short trace to plot. For a steady state, it shows the start of the signal's period."""
    if scenario.settles or trace.finding:
        return trace.thinned()
    period, hz = repeat_time(scenario), listed_hz(scenario)
    last = trace[int(trace.time.searchsorted(trace.time[-1] - period)) :]
    phase = last.time % period
    shown = min(_SLOW_PERIODS_SHOWN / hz.min(), _FAST_PERIODS_SHOWN / hz.max())
    if isinstance(scenario.psd, LoggedSpectrum):  # its fastest part is only the sensor's noise
        hz, power = power_spectrum(scenario)
        shown = max(shown, _SLOW_PERIODS_SHOWN / hz[np.cumsum(power).searchsorted(power.sum() / 2)])
    order = np.argsort(phase, kind="stable")[: max(2, np.count_nonzero(phase <= shown))]
    return replace(last[order], time=phase[order], judged_from=0.0).thinned()
