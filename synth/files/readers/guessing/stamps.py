"""Dates and times of day, as the seconds that a log's clock counts."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

import numpy as np

from synth.arrays import Floats

DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d\d(?:\d\d)?")
# Hours and minutes alone are a time only after a date, and minutes and seconds with a fraction.
STAMP = re.compile(
    rf"""\[?(?:(?P<date>{DATE.pattern})[ T_,]+)?
    (?:(?P<hours>\d{{1,4}}):|(?=\d+:\d\d[.,]\d))(?P<minutes>\d\d?)
    (?::(?P<seconds>\d\d)(?:[.,:](?P<fraction>\d+))?|(?(date)|(?!)))
    \ ?(?P<half>[AaPp][Mm])?(?:Z|\ ?(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d))?\]?""",
    re.VERBOSE,
)
_DAY = 86_400
_DAY_FIRST, _MONTH_FIRST = ("%d-%m-%Y", "%d-%m-%y"), ("%m-%d-%Y", "%m-%d-%y")
_UNAMBIGUOUS = ("%Y-%m-%d", "%d-%b-%Y", "%d-%b-%y")


class StampReader:
    """Turns stamps into seconds from the midnight before the first one.

    Whether the day or the month comes first is decided on `dates` from all over the log: the order
    in which all exist and lie nearest together.
    """

    def __init__(self, dates: Iterable[str] = ()) -> None:
        distinct = set(dates)
        self._forms = min(_DAY_FIRST, _MONTH_FIRST, key=lambda forms: _span(distinct, forms))
        self._days: dict[str, int | None] = {}
        self._first_day: int | None = None

    def seconds(self, text: str) -> float | None:
        """The time of a stamp; None if `text` is none."""
        if not (found := STAMP.fullmatch(text)):
            return None
        date, hours, minutes, seconds, fraction, half, zone, zone_minutes = found.groups()
        hour = int(hours or 0)
        if half:
            hour = hour % 12 + 12 * (half.upper() == "PM")
        time = 3600 * hour + 60 * int(minutes) + int(seconds or 0)
        if zone:
            time -= 3600 * int(zone) + 60 * int(zone[0] + zone_minutes)
        if date:
            if date not in self._days:
                self._days[date] = _day(date, self._forms)
            if (day := self._days[date]) is None:
                return None
            self._first_day = self._first_day or day
            time += _DAY * (day - self._first_day)
        return time + float(f"0.{fraction}") if fraction else time


def across_midnight(seconds: Floats) -> Floats:
    """Times of day that go on counting where they fall by nearly a day."""
    days = np.cumsum(np.abs(np.diff(seconds, prepend=seconds[:1]) + _DAY) < _DAY / 24)
    return seconds + _DAY * days


def _day(date: str, forms: tuple[str, ...]) -> int | None:
    for form in (*_UNAMBIGUOUS, *forms):
        with suppress(ValueError):
            return datetime.strptime(re.sub("[/.]", "-", date), form).toordinal()
    return None


def _span(dates: set[str], forms: tuple[str, ...]) -> tuple[int, int]:
    """The number of dates that do not exist in these forms, and the days that the others span."""
    days = [day for date in dates if (day := _day(date, forms))]
    return len(dates) - len(days), max(days, default=0) - min(days, default=0)
