"""The table of a loop's margins."""

from collections.abc import Mapping, Sequence

from synth.loop.margins import LinearMargins, Margins, is_linear, peak_in_decibels
from synth.presentation.text.tables import TextTable

_HEADER = ("", "crossover", "phase margin", "gain margin", "peak |S|")
_INDENT = 2 * "\N{EN SPACE}"  # a page would drop plain spaces


def margins_table(
    margins: Sequence[Margins], linear: Sequence[Margins] = (), *, stable: bool = True
) -> TextTable:
    """The table of the worst margins over the plants, and those of a `linear` controller."""
    title, rows = _title(len(margins)), _rows(margins, stable)
    if linear:
        rows.append(("linear controller", *_cells(linear)))
    if stable:
        title += " (stable)" if all(map(is_linear, margins)) else " (stable without resets)"
    return TextTable(title, _HEADER, rows)


def plants_table(margins: Sequence[Margins], *, stable: bool = True) -> TextTable | None:
    """The table of the margins with each plant; None if there is only one plant."""
    if len(margins) == 1:
        return None
    rows: list[tuple[str, ...]] = []
    for case in margins:
        rows.append((case.plant, "", "", "", ""))
        rows += [(_INDENT + label, *cells) for label, *cells in _rows([case], stable)]
    return TextTable("Margins with each plant", _HEADER, rows)


def margins_by_controller(by_name: Mapping[str, Sequence[Margins]]) -> TextTable:
    """The table of each controller's worst margins over the same plants."""
    rows = []
    for name, margins in by_name.items():
        for label, *cells in _rows(margins, stable=True):
            rows.append((name if all(map(is_linear, margins)) else f"{name}: {label}", *cells))
    return TextTable(_title(len(margins)), _HEADER, rows)


def _title(plants: int) -> str:
    return f"Margins, worst of {plants} plants" if plants > 1 else "Margins"


def _rows(margins: Sequence[Margins], stable: bool) -> list[tuple[str, ...]]:
    base_linear = [case.without_resets for case in margins if case.without_resets]
    if all(map(is_linear, margins)):
        return [("linear loop", *_cells(base_linear, stable))]
    crossover, phase, gain, peak = _cells(margins, stable)
    # A result of version 0.1 has no gain margin, which does not mean that it is infinite.
    rows: list[tuple[str, ...]] = [
        ("describing function", crossover, phase, gain if base_linear else "–", peak)
    ]
    if base_linear:
        rows.append(("without resets", *_cells(base_linear, stable)))
    simulated = [case.error_peak for case in margins if case.error_peak]
    if len(simulated) == len(margins):  # else a plant diverges, or could not be simulated
        rows.append(("true peak of |e|", "", "", "", peak_in_decibels(max(simulated))))
    return rows


def _cells(
    margins: Sequence[Margins | LinearMargins], stable: bool = True
) -> tuple[str, str, str, str]:
    """The range of crossovers, and the worst phase margin, gain margin and peak of |S|."""
    hz = sorted(case.crossover_hz for case in margins if case.crossover_hz is not None)
    ends = dict.fromkeys(f"{end:.4g}" for end in hz[:1] + hz[-1:])
    phases = [case.phase_margin_deg for case in margins if case.phase_margin_deg is not None]
    gains = [case.gain_margin_db for case in margins if case.gain_margin_db is not None]
    return (
        f"{'–'.join(ends)} Hz" if hz else "none",
        f"{min(phases, key=abs if stable else float):z.1f}°" if phases else "–",
        f"{min(gains, key=abs):+.1f} dB" if gains else "unlimited" if stable else "–",
        peak_in_decibels(max(case.sensitivity_peak for case in margins)),
    )
