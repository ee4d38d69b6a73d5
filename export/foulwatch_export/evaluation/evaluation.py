"""Gathers every score of a bundle, on simulated plants or on a plant's log."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from statistics import fmean
from typing import Any

from foulwatch.inference.bundle import Bundle
from foulwatch.inference.cycle import Curve
from foulwatch_export.evaluation import forecasts, k_f, prognostics, tracking
from foulwatch_export.evaluation.curves import run_curve
from foulwatch_export.evaluation.cycles import Cycle, is_settled
from foulwatch_export.evaluation.forecasts import Score
from foulwatch_export.evaluation.history import History
from foulwatch_export.evaluation.k_f import OutageScore
from foulwatch_export.evaluation.plants import (
    FIRST_UNSEEN_SEED,
    SCATTERS,
    repeating_cycles,
    run_plant,
)
from foulwatch_export.measures import Measures, measure
from foulwatch_sim import random_plant

EXAMPLES = 3
_FIRST, _LATER = "first cycles", "later cycles"
_PLANTS_PER_OUTAGE_PLANT = 4
_PLANTS_PER_REPEATING_PLANT = 3
_WORKED_H = 6 * 168.0  # the worked example's nominal cycle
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
    # For each group of cycles, each method's five measures.
    by_method: dict[str, dict[str, prognostics.Measures]] = field(default_factory=dict)
    worked_on: str = ""
    worked_example: list[prognostics.Stage] = field(default_factory=list)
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
    if isinstance(value, list):
        return list(map(plain, value))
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
    groups: dict[str, list[dict[str, prognostics.Measures]]] = {
        name: [] for name in (_FIRST, _LATER, *SCATTERS)
    }
    for number, seed in enumerate(range(first_seed, first_seed + count)):
        run = run_plant(random_plant(seed, rows_per_cycle=_ROWS[seed % len(_ROWS)]), bundle)
        cycles = list(run.cycles())
        moments += forecasts.moments(cycles)
        for cycle in cycles:
            groups[_FIRST if cycle.first else _LATER].append(prognostics.of_cycle(cycle))
        if number % _PLANTS_PER_REPEATING_PLANT == 0:
            for name, scatter in SCATTERS.items():
                groups[name] += map(prognostics.of_cycle, repeating_cycles(seed, scatter, bundle))
        undated += [forecasts.undated_share(c) for c in cycles if _levels_off(c)]
        if not examples and not run.plant.start_age:
            examples += [cycle for cycle in cycles[:1] if cycle.limit_h]
        readings += k_f.sound_readings(run)
        trends.append(tracking.trend_error(run))
        cleanings.append(tracking.cleanings(run))
        if number % _PLANTS_PER_OUTAGE_PLANT == 0:
            outages += k_f.outages(first_seed + number // _PLANTS_PER_OUTAGE_PLANT, bundle)
        progress((number + 1) / count)
    worked, varied = (
        repeating_cycles(first_seed, scatter, bundle, cycle_h=_WORKED_H)[-1]
        for scatter in SCATTERS.values()
    )
    return Evaluation(
        bundle.id,
        bundle.manifest.trained_on,
        judged_on=f"{count} simulated plants that training never saw, each for three cycles of "
        f"{min(_ROWS)} to {max(_ROWS)} samples",
        simulated=True,
        forecast=forecasts.by_share(moments),
        forecast_by_law=forecasts.by_law(moments),
        forecast_by_history=forecasts.by_history(moments),
        by_method={
            name: means for name, own in groups.items() if (means := prognostics.pooled(own))
        },
        worked_on=f"{worked.name}. That plant repeats its cycle to 4 %",
        worked_example=prognostics.worked_example(worked, forecasts.SHARES),
        levelling_undated=fmean(undated) if undated else None,
        k_f=k_f.sound_scores(readings),
        k_f_out=k_f.outage_scores(outages),
        trend=tracking.trend_scores([error for error in trends if error]),
        cleanings=tracking.Cleanings(*map(sum, zip(*cleanings, strict=True))),
        examples=[*examples, worked, varied],
    )


def _levels_off(cycle: Cycle) -> bool:
    return cycle.law == "levelling" and cycle.limit_h is None


def add_curves(evaluation: Evaluation, bundle: Bundle, curves: Mapping[str, Curve]) -> None:
    cycles = [run_curve(name, curve, bundle) for name, curve in curves.items()]
    evaluation.forecast_on_curves = forecasts.by_share(forecasts.moments(cycles))
    if means := prognostics.of_cycles(cycles):
        evaluation.by_method["measured curves"] = means


def on_history(bundle: Bundle, history: History) -> Evaluation:
    cycles = [cycle for cycle in history.cycles if cycle.limit_h]
    moments = forecasts.moments(cycles)
    groups = {
        _FIRST: prognostics.of_cycles(cycle for cycle in cycles if cycle.first),
        _LATER: prognostics.of_cycles(cycle for cycle in cycles if not cycle.first),
    }
    return Evaluation(
        bundle.id,
        bundle.manifest.trained_on,
        judged_on=f"the log's {counted(cycles, 'cycle')} that reached the limit",
        simulated=False,
        notes=history.notes,
        forecast=forecasts.by_share(moments),
        forecast_by_history=forecasts.by_history(moments),
        by_method={name: means for name, means in groups.items() if means},
        worked_on=cycles[-1].name,
        worked_example=prognostics.worked_example(cycles[-1], forecasts.SHARES),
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
