"""The table of a loop's margins."""

from collections.abc import Sequence

from synth.loop.margins import (
    LinearMargins,
    Margins,
    by_describing_function,
    is_linear,
    peak_in_decibels,
)
from synth.presentation.text.tables import TextTable

_HEADER = ("", "crossover", "phase margin", "gain margin", "peak |S|")
_INDENT = 2 * "\N{EN SPACE}"  # a page would drop plain spaces


def margins_table(
    margins: Sequence[Margins], linear: Sequence[Margins] = (), *, stable: bool = True
) -> TextTable:
    """Each figure's worst over the plants, and beside them those of a `linear` controller."""
    title = "Margins" + f", worst of {len(margins)} plants" * (len(margins) > 1)
    rows = _rows(margins, stable)
    if linear:
        rows.append(("linear controller", *_cells([*map(by_describing_function, linear)])))
    return TextTable(title + f" ({_stability(margins)})" * stable, _HEADER, rows)


def plants_table(margins: Sequence[Margins], *, stable: bool = True) -> TextTable | None:
    """The same figures plant by plant, if there are several."""
    if len(margins) == 1:
        return None
    rows: list[tuple[str, ...]] = []
    for one in margins:
        rows.append((one.plant, "", "", "", ""))
        rows += [(_INDENT + label, *cells) for label, *cells in _rows([one], stable)]
    return TextTable("Margins with each plant", _HEADER, rows)


def _stability(margins: Sequence[Margins]) -> str:
    if all(map(is_linear, margins)):
        return "stable"
    tests = {one.stability_test for one in margins}
    test = tests.pop() if len(tests) == 1 else "not decided"
    promise = ": bounded, but not sure to settle" if test == "passed" else ""
    return f"stable without resets; reset stability test {test}{promise}"


def _rows(margins: Sequence[Margins], stable: bool) -> list[tuple[str, ...]]:
    bases = [one.without_resets for one in margins if one.without_resets]
    if all(map(is_linear, margins)):
        return [("linear loop", *_cells(bases, stable))]
    crossover, phase, gain, peak = _cells([*map(by_describing_function, margins)], stable)
    # A result of version 0.1 has no gain margin, which is not to say an infinite one.
    rows: list[tuple[str, ...]] = [
        ("describing function", crossover, phase, gain if bases else "–", peak)
    ]
    if bases:
        rows.append(("without resets", *_cells(bases, stable)))
    simulated = [one.error_peak for one in margins if one.error_peak]
    if len(simulated) == len(margins):  # else a plant diverges, or could not be simulated
        rows.append(("true peak of |e|", "", "", "", peak_in_decibels(max(simulated))))
    return rows


def _cells(found: Sequence[LinearMargins], stable: bool = True) -> tuple[str, str, str, str]:
    hz = sorted(one.crossover_hz for one in found if one.crossover_hz is not None)
    ends = dict.fromkeys(f"{end:.4g}" for end in hz[:1] + hz[-1:])
    phases = [one.phase_margin_deg for one in found if one.phase_margin_deg is not None]
    gains = [one.gain_margin_db for one in found if one.gain_margin_db is not None]
    return (
        f"{'–'.join(ends)} Hz" if hz else "none",
        f"{min(phases, key=abs if stable else float):z.1f}°" if phases else "–",
        f"{min(gains, key=abs):+.1f} dB" if gains else "unlimited" if stable else "–",
        peak_in_decibels(max(one.sensitivity_peak for one in found)),
    )
