"""Will it last? The forecast, which is in operating hours, held against the plant's windows."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from foulwatch.monitor import tuning
from foulwatch.monitor.estimator import Estimate
from foulwatch.monitor.history import History
from foulwatch.records import Result, iso_time
from foulwatch.site.maintenance import Calendar, Window

SAFE_ODDS = 0.9  # those of the forecast's lower end
_SPANS_H = (8, 16, 24, 48, 72, 120, *(168 * 2**n for n in range(7)))  # shifts, days and weeks


class Spread(NamedTuple):
    """Operating hours to the limit: the 10, 50 and 90 % points.

    Between and beyond them, the log of the hours is logistic on each side of the median. Its tails
    are heavier than a normal's, as a forecast's errors are.
    """

    low: float
    median: float
    high: float

    def odds(self, hours: float) -> float:
        """That the limit is not reached within these hours."""
        if self.median <= 0 or hours <= 0:
            return float(self.median > 0)
        if math.isinf(self.median):
            return 1.0
        end = self.high if hours > self.median else self.low
        z = math.log(hours / self.median) / max(abs(math.log(end / self.median)), 1e-9)
        return 1 / (1 + 9 ** min(max(z, -50), 50))

    def odds_by_date(self, hours: float) -> float:
        """Of lasting until a date by which it may have run these hours.

        The forecast supposes that the limit does come, and the hours that no chance stop does. The
        safe odds count on neither, but beyond them the odds fall more slowly.
        """
        odds = self.odds(hours)
        if not 0 < odds < SAFE_ODDS:
            return odds
        safe = 1 / SAFE_ODDS - 1
        return float(1 / (1 + safe * ((1 / odds - 1) / safe) ** tuning.ODDS_FALL))

    def hours(self, odds: float) -> float:
        """Those that it lasts with these odds."""
        if not 0 < self.median < math.inf:
            return self.median
        z = math.log(1 / odds - 1, 9)
        return float(self.median * ((self.high if z > 0 else self.low) / self.median) ** abs(z))

    @classmethod
    def of(cls, result: Result) -> Self | None:
        if (hours := result.time_to_clean_h) is None:
            return None
        low, high = result.time_to_clean_low_h or hours, result.time_to_clean_high_h or hours
        return cls(min(low, hours), hours, max(high, hours))


class Running(NamedTuple):
    """The most hours that the exchanger has run within each span of the calendar.

    Stops that come every night or every weekend lower it. A stop that came once does not, and a
    standby unit is taken to start now: nobody should count on a stop that may not come.
    """

    spans_h: Sequence[float] = (0.0, 1.0)
    hours: Sequence[float] = (0.0, 1.0)

    @property
    def share(self) -> float:
        """In the long run."""
        return self.hours[-1] / self.spans_h[-1]

    def within(self, span_h: float) -> float:
        return _follow(span_h, self.spans_h, self.hours)

    def span_of(self, hours: float) -> float:
        """The shortest in which it may run so long."""
        return _follow(hours, self.hours, self.spans_h)

    @classmethod
    def of(cls, history: History) -> Self:
        if len(history.bins) < 2:
            return cls()
        times, odometer = np.array([(b.time / 3600, b.hours) for b in history.bins]).T
        times = np.maximum.accumulate(times)
        spans, most = [0.0], [0.0]
        for span in _SPANS_H:
            if span * tuning.HABIT_SPANS > times[-1] - times[0]:
                break
            starts = np.concatenate([times, times - span]).clip(times[0], times[-1] - span)
            run = np.interp(starts + span, times, odometer) - np.interp(starts, times, odometer)
            spans.append(span)
            most.append(min(max(float(run.max()), most[-1] + 1e-3), span))
        return cls(spans, most) if len(spans) > 1 else cls()


def _follow(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    """Along the points, and beyond the last in proportion."""
    if x >= xs[-1] or x <= 0:
        return x * ys[-1] / xs[-1]
    n = bisect_left(xs, x)
    return ys[n - 1] + (ys[n] - ys[n - 1]) * (x - xs[n - 1]) / (xs[n] - xs[n - 1])


class Lookout:
    """Fills in a result's windows. It keeps nothing that the history does not."""

    def __init__(self, calendar: Calendar, history: History) -> None:
        self._calendar, self._history = calendar, history
        self._running = Running()
        self._estimate: Estimate | None = None  # under which that was worked out
        self._found: dict[float, tuple[Window | None, Window | None]] = {}

    def fill(self, result: Result, estimate: Estimate) -> None:
        if (spread := Spread.of(result)) is None:
            return
        if estimate is not self._estimate:
            self._running, self._estimate = Running.of(self._history), estimate
        last, following = self._reach(result.time, spread, SAFE_ODDS)
        result.last_window = last and last.start
        if following:
            hours = self._running.within((following.start - result.time) / 3600)
            result.next_window = following.start
            result.next_window_odds = round(spread.odds_by_date(hours), 3)

    def hours_to_act(self, result: Result, is_warned: bool) -> float | None:
        """Until the last safe window; 0 if there is none, and None if no window is to come. Once
        the warning stands, it takes better odds to count on a later window."""
        if (spread := Spread.of(result)) is None:
            return None
        last, following = self._reach(
            result.time, spread, tuning.SURELY_LASTS if is_warned else SAFE_ODDS
        )
        if last is None:
            return following and 0.0
        return max(last.start - result.time, 0.0) / 3600

    def warning(self, result: Result) -> str:
        """The message of `clean_soon`."""
        odds = f"{100 * (result.next_window_odds or 0.0):.0f} %"
        if result.last_window is None:
            return (
                "Plan a cleaning outside the windows: the odds of lasting until the next, at "
                f"{iso_time(result.next_window or 0.0)}, are {odds}."
            )
        later = f"the odds of lasting until the next are {odds}"
        return (
            f"Plan a cleaning in the window of {iso_time(result.last_window)}: "
            f"{later if result.next_window else 'the site file has no later one'}."
        )

    def _reach(
        self, now: float, spread: Spread, odds: float
    ) -> tuple[Window | None, Window | None]:
        """The last window that is reached with these odds and is not over, and the next."""
        until = now + 3600 * self._running.span_of(spread.hours(odds))
        last, following = self._found.get(odds, (None, None))
        if not (following and (last.start if last else -math.inf) <= until < following.start):
            last, following = self._found[odds] = self._calendar.around(until)
        if last and last.end < now:
            last = self._calendar.open_at(now)
        return last if spread.median > 0 else None, following
