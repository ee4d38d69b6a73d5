"""The forecast's own score: what it said in each cycle, against when the limit came.

The score is told to people, and it corrects later forecasts: their interval is scaled by how far
off the earlier ones were, and a lean to one side that chance does not explain is taken out.

A miss is measured in *reaches*: the log of the true time left over the median, as a share of the
way to the 10 or 90 % point on that side. So cycles of any length and certainty count alike.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from foulwatch.inference.cycle import Curve
from foulwatch.inference.precedents import Precedents
from foulwatch.monitor import tuning

# Of a normal distribution, in reaches of 1.28 σ: its σ, and its mean absolute value.
_SIGMA, _USUAL_MISS = 0.78, 0.62


class Note(NamedTuple):
    """One forecast, in hours left."""

    cycle: int
    made_h: float  # on the odometer
    told: float  # after the corrections
    low: float  # these three are before them
    median: float
    high: float


class Score(NamedTuple):
    cycle: int
    error_h: float | None  # of the forecast at mid-cycle; over 0, it was too late
    # The mean miss and its mean size, in reaches. None if they say nothing of forecasts to come.
    lean: float | None
    miss: float | None


@dataclass(slots=True)
class Scorecard:
    notes: list[Note] = field(default_factory=list)
    scores: list[Score] = field(default_factory=list)  # oldest first
    errors_h: list[float] = field(init=False)  # the latest ones, to be told

    def __post_init__(self) -> None:
        errors = [score.error_h for score in self.scores if score.error_h is not None]
        self.errors_h = errors[-tuning.ERRORS_TOLD :]

    def turn_to(self, cycle: int, is_young: bool) -> None:
        """Drops what a withdrawn cleaning has made void. The last cycle's notes are kept while the
        present one is young, as it may yet turn out to be the same one."""
        self.notes = [note for note in self.notes if cycle - is_young <= note.cycle <= cycle]
        self._keep([score for score in self.scores if score.cycle < cycle])

    def forget_corrections(self) -> None:
        """Another network does not share this one's faults."""
        self._keep([score._replace(lean=None, miss=None) for score in self.scores])

    def note(self, note: Note, start_h: float) -> None:
        """Keeps forecasts at ages in a fixed ratio, back to the first that may yet be scored."""
        age_h = note.made_h - start_h
        last = self.notes[-1] if self.notes else None
        if (
            last
            and last.cycle == note.cycle
            and age_h < tuning.NOTE_RATIO * (last.made_h - start_h)
        ):
            return
        oldest_h = start_h + tuning.SCORED_SHARES[0] * age_h
        self.notes = [n for n in self.notes if n.cycle < note.cycle or n.made_h >= oldest_h]
        self.notes.append(Note(note.cycle, round(note.made_h, 4), *map(_shortened, note[2:])))

    def awaits(self, cycle: int) -> bool:
        """Whether this finished cycle has forecasts, and no score yet."""
        is_scored = bool(self.scores) and self.scores[-1].cycle >= cycle
        return not is_scored and bool(self.notes) and self.notes[0].cycle == cycle

    def score(self, cycle: int, start_h: float, curve: Curve, corrects: bool) -> None:
        """A cycle that was cleaned well short of its limit leaves nothing to compare with."""
        ended = Precedents([curve])
        life_h, (first, last) = float(ended.lives_h()[0]), tuning.SCORED_SHARES
        if life_h > tuning.SCORED_REACH * curve.hours[-1]:
            return
        limit_h = start_h + life_h
        shares = {(n.made_h - start_h) / life_h: n for n in self.notes if n.cycle == cycle}
        misses = [_miss(n, limit_h - n.made_h) for at, n in shares.items() if first <= at <= last]
        if not misses:
            return
        middle, error_h = min(shares, key=lambda share: abs(share - 0.5)), None
        if abs(middle - 0.5) <= 0.5 - first:
            error_h = _shortened(shares[middle].made_h + shares[middle].told - limit_h, 3)
        lean, miss = (round(sum(x) / len(misses), 3) for x in (misses, map(abs, misses)))
        self._keep(
            [*self.scores, Score(cycle, error_h, *(lean, miss) if corrects else (None,) * 2)]
        )

    def correction(self) -> tuple[float, float]:
        """How many reaches to add to the median, and the factor on each reach."""
        leans = [score.lean for score in self.scores if score.lean is not None]
        if not leans:
            return 0.0, 1.0
        count, weight = len(leans), tuning.TRUSTED_CYCLES
        mean, misses = sum(leans) / count, sum(score.miss or 0.0 for score in self.scores)
        # The positive-part James-Stein estimate, with a variance that the plant's own overrules.
        squares = sum((lean - mean) ** 2 for lean in leans)
        variance = (2 * _SIGMA**2 + squares) / (count + 1) / count
        lean = mean * max(1 - tuning.LEAN_Z**2 * variance / (mean**2 + 1e-9), 0.0)
        scale = (weight + (misses - count * abs(lean) / 2) / _USUAL_MISS) / (weight + count)
        return lean, scale

    def _keep(self, scores: list[Score]) -> None:
        if scores != self.scores:
            self.scores = scores[-tuning.SCORED_CYCLES :]
            self.__post_init__()


def _miss(note: Note, left_h: float) -> float:
    off = math.log(left_h / note.median)
    reach = abs(math.log((note.high if off > 0 else note.low) / note.median))
    return min(max(off / (reach + 1e-6), -tuning.WORST_MISS), tuning.WORST_MISS)


def _shortened(value: float, figures: int = 4) -> float:
    return float(f"{value:.{figures}g}")
