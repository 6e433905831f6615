"""A log of the error under the user's linear controller, as the signal of a scenario.

A short log of a transient runs in time. Any other counts by its spectrum, so that its length costs
nothing and a search can try other records of the same signal.
"""

from dataclasses import replace

import numpy as np

from synth.arrays import Floats
from synth.linear.grids import log_grid
from synth.loop.record import Origin, Record, checked_record, first_uneven_step, too_long_to_run

_LEAST_POINTS_IN_A_SPECTRUM, _MOST_POINTS_IN_TIME = 100, 20_000
# A transient has died out if the last of so many parts has under this share of the largest RMS.
_PARTS, _DIED_OUT = 10, 1 / 8
# The spectrum is constant in bands of this width in ln f, which have at least so many lines.
_BAND_WIDTH, _LEAST_LINES = 0.06, 4
# The lowest band starts at no less than this share of the top, and holds all that is slower.
_LOWEST_SHARE = 2e-4
_EDGE = 1e-4  # the density changes from one band to the next within this share of the frequency
_MOST_RESAMPLED = 4_000_000
_LARGE_MEAN = 0.5  # of the RMS


class LoggedSpectrum(tuple[tuple[float, float], ...]):
    """The (Hz, density) points of a log's spectrum, and where the log came from."""

    origin: Origin | None = None


def runs_in_time(log: Record) -> bool:
    """Whether the log is too short for a spectrum, or is short and has died out at its end."""
    if log.value.size < _LEAST_POINTS_IN_A_SPECTRUM:
        return True
    if log.value.size > _MOST_POINTS_IN_TIME or too_long_to_run(log):
        return False
    values = np.interp(np.linspace(0, log.time_s[-1], _MOST_POINTS_IN_TIME), *log)
    levels = np.sqrt(np.mean(values.reshape(_PARTS, -1) ** 2, axis=1))
    return bool(levels[-1] < _DIED_OUT * levels.max())


def ending_at_zero(log: Record) -> Record:
    """The log, with one more point at zero if its last is not. A record's last value is held."""
    if log.value[-1] == 0:
        return log
    end = 2 * log.time_s[-1] - log.time_s[-2]
    return checked_record(np.append(log.time_s, end), np.append(log.value, 0), log.origin)


def spectrum_of(log: Record) -> LoggedSpectrum:
    """The log's spectral density in narrow bands. Its integral is the log's mean square.

    The cosine transform keeps the power exactly, and a drift leaks little into its high lines.
    """
    from scipy.fft import dct

    values = _evenly_sampled(log)
    top = (values.size - 1) / log.time_s[-1] / 2
    power = dct(values, norm="ortho") ** 2 / values.size
    edges = _band_edges(values.size)
    in_bands = np.add.reduceat(power, np.append(0, edges[1:-1]))
    hz = top * edges / values.size
    density = np.maximum(in_bands, 1e-30 * in_bands.max()) / np.diff(hz)
    corners = np.column_stack([hz[:-1] * (1 + _EDGE), hz[1:]]).ravel()
    spectrum = LoggedSpectrum(
        (float(f"{corner:.6g}"), float(f"{level:.4g}"))
        for corner, level in zip(corners, density.repeat(2), strict=True)
    )
    spectrum.origin = _described(log, values)
    return spectrum


def _evenly_sampled(log: Record) -> Floats:
    """The values as they are if the times only jitter, and else at the usual step."""
    if first_uneven_step(log) is None:
        return log.value
    steps = np.diff(log.time_s)
    count = int(np.clip(log.time_s[-1] / np.median(steps), steps.size, _MOST_RESAMPLED))
    # The nearest sample is taken, since a straight line between two would smooth the noise.
    index = np.interp(np.linspace(0, log.time_s[-1], count + 1), log.time_s, range(steps.size + 1))
    return log.value[np.rint(index).astype(int)]


def _band_edges(lines: int) -> np.ndarray:
    """The number of the line at which each band starts, and last the number of lines."""
    edges = [max(round(_LOWEST_SHARE * lines), 1)]
    for edge in np.rint(log_grid(edges[0], lines, _BAND_WIDTH)).astype(int).tolist():
        if edges[-1] + _LEAST_LINES <= edge <= lines - _LEAST_LINES:
            edges.append(edge)
    return np.array([*edges, lines])


def _described(log: Record, values: Floats) -> Origin:
    """The log's origin, with a note on the log and a doubt if it has an offset."""
    origin = log.origin or Origin("", "", "")
    rms, mean = np.sqrt(np.mean(values**2)), values.mean()
    summary = f"The log has {log}, and an RMS of {rms:.4g}."
    origin = replace(origin, notes=(summary, *origin.notes))
    if abs(mean) < _LARGE_MEAN * rms or origin.offset is not None:
        return origin
    doubt = (
        f"The log's mean, {mean:.6g}, is {abs(mean) / rms:.0%} of its RMS, and counts as error. "
        f"If it is an offset, subtract it, as with offset = {mean:.10g} beside the file; if it is "
        "an error, add offset = 0."
    )
    return replace(origin, doubts=(*origin.doubts, doubt))
