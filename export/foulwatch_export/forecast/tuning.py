"""Fine-tunes the LSTM on a plant's own cycles.

The FFNN is carried over: a log holds no true K_f to teach it.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator

from foulwatch.errors import InputError
from foulwatch.inference import outlook
from foulwatch.inference.bundle import Bundle
from foulwatch.inference.cycle import CURVE_POINTS, EARLIER_POINTS, Curve, pooled
from foulwatch.inference.outlook import Situation
from foulwatch.monitor.tuning import EARLIER_CYCLES
from foulwatch.records import Sample
from foulwatch_export.evaluation import forecasts
from foulwatch_export.evaluation.cycles import Cycle, first_reaches, smoothed
from foulwatch_export.evaluation.evaluation import counted
from foulwatch_export.evaluation.forecasts import Score
from foulwatch_export.evaluation.history import History, replayed_cycles
from foulwatch_export.forecast.examples import Example, Examples
from foulwatch_export.forecast.network import ForecastNetwork, family_examples, fit
from foulwatch_export.onnx_export import load_weights
from foulwatch_export.packing import Trained, pack, read_packed, write_bundle

_SEED = 1
_HELD_BACK_SHARE = 0.3
_OWN_EXAMPLES = 4000
_FAMILY_EXAMPLES = 12_000  # mixed in, so that it does not forget what the plant has not shown yet
_EPOCHS, _RATE = 3, 5e-4
_LIMIT_SCATTER = 0.1
# A few cycles are soon learned by heart. This much scatter of the time left keeps the doubt.
_TIME_SCATTER = 0.08
_CLEARLY_BETTER = 0.95  # of the shipped error
_LEAST_HELD = 0.6


class Split(NamedTuple):
    learned: list[Cycle]
    held_back: list[Cycle]


class Verdict(NamedTuple):
    shipped: Score
    tuned: Score

    @property
    def beats_shipped(self) -> bool:
        """A smaller error is not bought with an interval that misleads."""
        honest = self.tuned.interval_held >= min(self.shipped.interval_held, _LEAST_HELD)
        return honest and self.tuned.monitor < _CLEARLY_BETTER * self.shipped.monitor

    @property
    def better(self) -> bool:
        """Than the shipped bundle, and than the engineer's rule of thumb."""
        rule = self.shipped.rule
        return self.beats_shipped and (rule is None or self.tuned.monitor < rule)


def split(history: History) -> Split:
    """Each exchanger's last whole cycles are held back, and only what came before is learned."""
    parts = Split([], [])
    for own in _by_exchanger(history.cycles):
        whole = [at for at, cycle in enumerate(own) if cycle.limit_h and not cycle.first]
        held = whole[-math.ceil(_HELD_BACK_SHARE * len(own)) :]
        parts.learned.extend(own[: held[0]] if held else own)
        parts.held_back.extend(own[at] for at in held)
    if not (parts.learned and forecasts.moments(parts.held_back)):
        raise InputError(
            f"the log holds {counted(history.cycles, 'finished cycle')}; training needs one to "
            "learn from and a later one, from a cleaning to the limit, to be judged on. Give a "
            "longer log; five cycles or more are best"
        )
    return parts


def tune(
    history: History,
    learned: Sequence[Cycle],
    base: Bundle,
    folder: Path,
    progress: Callable[[float], None] = lambda share: None,
) -> Bundle:
    torch.manual_seed(_SEED)
    network = ForecastNetwork()
    load_weights(network, read_packed(base.folder, "lstm").model)
    own = list(_own_examples(history, learned, np.random.default_rng(_SEED)))
    if not own:
        raise InputError("the log's earlier cycles show no fouling to learn; give a longer log")
    progress(0.3)
    examples = family_examples(_SEED, _FAMILY_EXAMPLES).join(Examples.of(own))
    fit(network, examples, _EPOCHS, _RATE, lambda share: progress(0.7 + 0.3 * share))
    some = examples.take(slice(64)).as_input()
    lstm = pack("lstm", Trained(network, outlook.INPUTS, outlook.OUTPUT, base.lstm.domain, some))
    trained_on = f"simulated plants, then {counted(learned, 'cycle')} of {history.site.site}"
    return write_bundle(folder, "tuned", trained_on, read_packed(base.folder, "ffnn"), lstm)


def judge(
    history: History, held_back: Sequence[Cycle], log: Iterable[tuple[str, Sample]], tuned: Bundle
) -> Verdict:
    """The whole log goes through the monitor again, now with the tuned bundle."""
    names = {cycle.name for cycle in held_back}
    again = replayed_cycles(history.site, log, tuned).values()
    same = [cycle for own in again for cycle in own if cycle.name in names]
    return Verdict(*(forecasts.score(forecasts.moments(cycles)) for cycles in (held_back, same)))


def _by_exchanger(cycles: Iterable[Cycle]) -> list[list[Cycle]]:
    return [list(own) for _, own in groupby(cycles, lambda cycle: cycle.results[0].exchanger)]


def _own_examples(history: History, cycles: Sequence[Cycle], rng: Generator) -> Iterator[Example]:
    for own in _by_exchanger(cycles):
        exchanger = history.site.exchangers[own[0].results[0].exchanger]
        earlier: list[Curve] = []
        for cycle in own:
            age_known = exchanger.last_cleaned is not None or not cycle.first
            count = math.ceil(_OWN_EXAMPLES / len(cycles))
            whole = Situation(
                cycle.measured,
                earlier[-EARLIER_CYCLES:],
                age_known,
                is_zero_given=exchanger.clean.k is not None,
            )
            yield from _replayed(whole, count, rng)
            if age_known:
                earlier.append(pooled(cycle.measured, EARLIER_POINTS))


def _replayed(whole: Situation, count: int, rng: Generator) -> Iterator[Example]:
    """Moments of a finished cycle. Each has a limit of its own, a little under the cycle's peak,
    so a cycle that was cleaned early teaches too."""
    hindsight = smoothed(whole.curve)
    top = min(float(hindsight.levels.max()), 1 + _LIMIT_SCATTER)
    hours, levels = whole.curve
    for row in rng.integers(1, len(hours), count):
        limit = top * (1 - 2 * _LIMIT_SCATTER * rng.random())
        limit_h = first_reaches(hindsight, limit)
        if top > 0.2 and limit_h is not None and limit_h > hours[row] > hours[0]:
            situation = whole._replace(
                curve=pooled(Curve(hours[: row + 1], levels[: row + 1] / limit), CURVE_POINTS),
                earlier=[Curve(past.hours, past.levels / limit) for past in whole.earlier],
            )
            left_h = (limit_h - hours[row]) * math.exp(_TIME_SCATTER * rng.normal())
            yield Example.of(situation, left_h, left_h)
