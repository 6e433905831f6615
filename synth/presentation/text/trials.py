"""A test run, for the terminal."""

import math

from rich.console import Group

from synth.loop.scenario import Scenario
from synth.presentation.text.scenarios import FIGURE_LABELS
from synth.presentation.text.tables import TextTable
from synth.presentation.text.terminal import page
from synth.remarks import Level, quoted
from synth.results.trial import TrialData
from synth.simulation.figures import scenario_figure
from synth.simulation.limitations import about_signal
from synth.simulation.rig.sines import SineResponse


def trial_view(trial: TrialData) -> Group:
    if scenario := trial.scenario:
        band = f", settling to within {scenario.within:.4g}" if scenario.within else ""
        signal, table = f"The scenario '{scenario.name}'{band}", _scenario_table(trial, scenario)
    else:
        signal = f"A {trial.input} of amplitude {trial.amplitude:g} at {trial.frequency:.5g} Hz"
        table = _sine_table(trial)
    setting = f"{signal}, sampled at {trial.sample_rate:.10g} Hz"
    if trial.noise:
        setting += f", sensor noise of {trial.noise:g} RMS"
    if trial.quantum:
        setting += f", encoder steps of {trial.quantum:g}"
    if trial.limits:
        setting += ", the actuator kept from {:g} to {:g}".format(*trial.limits)
    remarks = quoted(trial.warnings, Level.WARNING)
    if scenario:  # Its doubts are among the warnings already.
        on_record = about_signal(scenario)
        remarks += [remark for remark in on_record if remark.level is Level.NOTE]
    return page(trial.loop.name, f"{setting}.", table, remarks=remarks)


def _sine_table(trial: TrialData) -> TextTable:
    rows = []
    for label, run in trial.runs.items():
        assert isinstance(run, SineResponse)
        figures = [
            f"{run.rms_error:.4g}",
            f"{100 * run.sigma2:.2f} %",
            f"{run.resets_per_period:.3g}",
            f"{run.actuator_peak:.4g}",
        ]
        rows.append((label, *(["–"] * 4 if math.isinf(run.rms_error) else figures), run.finding))
    header = ("", "RMS error", "σ₂", "resets a period", "actuator peak", "")
    return TextTable(f"Over {trial.periods} periods, after settling", header, rows)


def _scenario_table(trial: TrialData, scenario: Scenario) -> TextTable:
    def cell(run: object, name: str) -> str:
        if math.isinf(value := getattr(run, name)):
            return "–"
        scatter = getattr(run, f"{name}_uncertainty", None)
        return scenario_figure(name, value) + (f" ± {scatter:.2g}" if scatter else "")

    rows = [
        (label, *(cell(run, name) for name in scenario.figures), str(run.finding))
        for label, run in trial.runs.items()
    ]
    header = ("", *(FIGURE_LABELS[name] for name in scenario.figures), "")
    return TextTable("From rest" if scenario.settles else "After the transient", header, rows)
