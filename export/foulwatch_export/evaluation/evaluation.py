"""Gathers every score of a bundle, on simulated plants or on a plant's log."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from statistics import fmean
from typing import Any

from foulwatch.inference.bundle import Bundle
from foulwatch.inference.cycle import Curve
from foulwatch_export.evaluation import forecasts, k_f, tracking
from foulwatch_export.evaluation.curves import run_curve
from foulwatch_export.evaluation.cycles import Cycle, is_settled
from foulwatch_export.evaluation.forecasts import Score
from foulwatch_export.evaluation.history import History
from foulwatch_export.evaluation.k_f import OutageScore
from foulwatch_export.evaluation.plants import FIRST_UNSEEN_SEED, run_plant
from foulwatch_export.measures import Measures, measure
from foulwatch_sim import random_plant

EXAMPLES = 3
_PLANTS_PER_OUTAGE_PLANT = 4
_ROWS = (150, 250, 400)  # in a nominal cycle; more would only cost time


@dataclass
class Evaluation:
    """What was not measured is left empty."""

    models: str
    trained_on: str
    judged_on: str
    simulated: bool
    notes: list[str] = field(default_factory=list)
    forecast: dict[str, Score] = field(default_factory=dict)
    forecast_by_law: dict[str, Score] = field(default_factory=dict)
    forecast_by_history: dict[str, Score] = field(default_factory=dict)
    forecast_on_curves: dict[str, Score] = field(default_factory=dict)
    levelling_undated: float | None = None
    k_f: dict[str, Measures] = field(default_factory=dict)
    k_f_out: dict[str, OutageScore] = field(default_factory=dict)
    trend: dict[str, tracking.TrendScore] = field(default_factory=dict)
    cleanings: tracking.Cleanings | None = None
    examples: list[Cycle] = field(default_factory=list)  # for the plots alone

    def data(self) -> dict[str, Any]:
        names = (entry.name for entry in fields(self) if entry.name != "examples")
        return {name: plain(getattr(self, name)) for name in names}


def plain(value: Any) -> Any:
    """Ready for JSON, with named tuples as objects."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    return {key: plain(item) for key, item in value.items()} if isinstance(value, dict) else value


def on_plants(
    bundle: Bundle,
    count: int,
    progress: Callable[[float], None] = lambda share: None,
    first_seed: int = FIRST_UNSEEN_SEED,
) -> Evaluation:
    moments: list[forecasts.Moment] = []
    readings: list[k_f.Reading] = []
    outages: list[k_f.Outage] = []
    examples: list[Cycle] = []
    undated: list[float] = []
    trends, cleanings = [], []
    for number, seed in enumerate(range(first_seed, first_seed + count)):
        run = run_plant(random_plant(seed, rows_per_cycle=_ROWS[seed % len(_ROWS)]), bundle)
        cycles = list(run.cycles())
        moments += forecasts.moments(cycles)
        undated += [forecasts.undated_share(c) for c in cycles if _levels_off(c)]
        if len(examples) < EXAMPLES:
            examples += [cycle for cycle in cycles[:1] if cycle.limit_h and not run.plant.start_age]
        readings += k_f.sound_readings(run)
        trends.append(tracking.trend_error(run))
        cleanings.append(tracking.cleanings(run))
        if number % _PLANTS_PER_OUTAGE_PLANT == 0:
            outages += k_f.outages(first_seed + number // _PLANTS_PER_OUTAGE_PLANT, bundle)
        progress((number + 1) / count)
    return Evaluation(
        bundle.id,
        bundle.manifest.trained_on,
        judged_on=f"{count} simulated plants that training never saw, each for three cycles of "
        f"{min(_ROWS)} to {max(_ROWS)} samples",
        simulated=True,
        forecast=forecasts.by_share(moments),
        forecast_by_law=forecasts.by_law(moments),
        forecast_by_history=forecasts.by_history(moments),
        levelling_undated=fmean(undated) if undated else None,
        k_f=k_f.sound_scores(readings),
        k_f_out=k_f.outage_scores(outages),
        trend=tracking.trend_scores([error for error in trends if error]),
        cleanings=tracking.Cleanings(*map(sum, zip(*cleanings, strict=True))),
        examples=examples,
    )


def _levels_off(cycle: Cycle) -> bool:
    return cycle.law == "levelling" and cycle.limit_h is None


def on_curves(bundle: Bundle, curves: Mapping[str, Curve]) -> dict[str, Score]:
    cycles = (run_curve(name, curve, bundle) for name, curve in curves.items())
    return forecasts.by_share(forecasts.moments(cycles))


def on_history(bundle: Bundle, history: History) -> Evaluation:
    cycles = [cycle for cycle in history.cycles if cycle.limit_h]
    moments = forecasts.moments(cycles)
    return Evaluation(
        bundle.id,
        bundle.manifest.trained_on,
        judged_on=f"the log's {counted(cycles, 'cycle')} that reached the limit",
        simulated=False,
        notes=history.notes,
        forecast=forecasts.by_share(moments),
        forecast_by_history=forecasts.by_history(moments),
        k_f=_beside_balance(history.cycles),
        examples=cycles[-EXAMPLES:],
    )


def counted(things: Sequence[object], noun: str) -> str:
    return f"{len(things)} {noun}{'s' * (len(things) != 1)}"


def _beside_balance(cycles: Iterable[Cycle]) -> dict[str, Measures]:
    """A log holds no true K_f, so the heat balance stands in for it."""
    results = [result for cycle in cycles for result in cycle.results if is_settled(result)]
    scores = {}
    for name in ("k_f", "k_f_ffnn"):
        given = [r for r in results if r.k_f_balance and getattr(r, name)]
        scores[name] = measure(
            [r.k_f_balance or 0 for r in given], [getattr(r, name) for r in given]
        )
    return scores
