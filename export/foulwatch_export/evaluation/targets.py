"""What a bundle is expected to reach on plants that it has never seen, for `--json`."""

from collections.abc import Iterator
from typing import NamedTuple

from foulwatch_export.evaluation.evaluation import Evaluation
from foulwatch_export.evaluation.forecasts import Score
from foulwatch_export.evaluation.tracking import RIGHTLY_GIVEN
from foulwatch_export.tables import number, percent


class Target(NamedTuple):
    measure: str
    target: str
    measured: str
    met: bool


def targets(evaluation: Evaluation) -> list[Target]:
    found = list(_forecast(evaluation.forecast_on_curves.get("all"), "measured curves", 0.8, 0.65))
    if not evaluation.simulated:
        return found
    simulated = _forecast(evaluation.forecast.get("all"), "simulated", 0.7, 0.75, 0.9)
    return [*simulated, *found, *_k_f(evaluation), *_tracking(evaluation)]


def _forecast(
    score: Score | None, source: str, ratio: float, least: float, most: float = 1.0
) -> Iterator[Target]:
    if score is None or score.ratio is None:
        return
    name = f"forecast error over the straight line's, {source}"
    yield Target(name, f"at most {ratio:.2f}", f"{score.ratio:.2f}", score.ratio <= ratio)
    wanted = f"at least {percent(least)}" if most == 1 else f"{100 * least:.0f} to {percent(most)}"
    held = score.interval_held
    yield Target(f"interval holds, {source}", wanted, percent(held), least <= held <= most)


def _k_f(evaluation: Evaluation) -> Iterator[Target]:
    own, sheet = (evaluation.k_f[name].aard_percent for name in ("k_f", "spreadsheet"))
    if own is not None and sheet is not None:
        wanted = f"below the spreadsheet's {sheet:.2f} %"
        yield Target("K_f error, instruments sound", wanted, f"{own:.2f} %", own < sheet)
    single = dict(evaluation.k_f_out)
    double = single.pop("any two", None)
    if single:
        # An outage that is never answered has failed, not succeeded.
        worst = max(
            100 if s.monitor_percent is None else s.monitor_percent for s in single.values()
        )
        marked = min(score.marked for score in single.values())
        measured = f"{worst:.2f} %, {percent(marked)} marked"
        met = worst <= 3 and marked == 1
        yield Target("K_f error, the worst one out", "at most 3 %, all marked", measured, met)
    if double:
        own, held = double.monitor_percent, double.last_value_percent
        yield Target(
            "K_f error, two out",
            "refused, or below the last value's" + (f" {held:.2f} %" if held else ""),
            "refused" if own is None else f"{number(own, '.2f')} %",
            own is None or held is None or own < held,
        )


def _tracking(evaluation: Evaluation) -> Iterator[Target]:
    for name in ("all plants", RIGHTLY_GIVEN):
        if trend := evaluation.trend.get(name):
            error = trend.mean_percent
            wanted = "at most 2.5 % of the limit"
            yield Target(f"r_f_trend error, {name}", wanted, f"{error:.1f} %", error <= 2.5)
    if evaluation.cleanings and evaluation.cleanings.real:
        real, found, false = evaluation.cleanings
        measured = f"{found} of {real}, {percent(found / real, 1)}"
        yield Target("cleanings found", "at least 95 %", measured, found >= 0.95 * real)
        yield Target("false cleanings", "at most 1 in 36", f"{false} in {real}", 36 * false <= real)
