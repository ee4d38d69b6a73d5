"""An evaluation in words and tables: the model card."""

from collections.abc import Iterator, Mapping

from foulwatch_export.evaluation.curves import LIMIT_SHARE
from foulwatch_export.evaluation.evaluation import Evaluation
from foulwatch_export.evaluation.forecasts import Score
from foulwatch_export.evaluation.prognostics import LINE, MONITOR, RULE, Measures
from foulwatch_export.tables import Table, escaped, markdown, number, percent

CARD_NAME, PLOT_NAME = "MODEL_CARD.md", "evaluation.png"
_SHORT = {RULE: "rule", LINE: "line"}
ERROR_NOTE = (
    "At 30, 50, 70 and 90 % of each cycle. Error is a share of the cycle's length, capped at 1. "
    "Where there is no forecast, the error is 1 and the 10-90 % interval has not held. Ratio is "
    "the monitor's error over the line's."
)


def introduction(evaluation: Evaluation) -> str:
    return " ".join(
        [
            f"Bundle {evaluation.models}, trained on {evaluation.trained_on}.",
            f"Judged through the monitor on {evaluation.judged_on}.",
            *evaluation.notes,
        ]
    )


def model_card(evaluation: Evaluation) -> str:
    parts = [
        "# Model card",
        escaped(introduction(evaluation)),
        "`foulwatch evaluate --out` wrote this page.",
        f"![Forecasts beside the truth, and their errors]({PLOT_NAME})",
        *map(markdown, tables(evaluation)),
    ]
    return "\n\n".join(parts) + "\n"


def tables(evaluation: Evaluation) -> list[Table]:
    every = (
        _methods_table(evaluation),
        _worked_table(evaluation),
        *_forecast_tables(evaluation),
        _sound_table(evaluation),
        _outage_table(evaluation),
        _trend_table(evaluation),
        _cleanings_table(evaluation),
    )
    return [table for table in every if table.rows]


def forecast_table(title: str, note: str, scores: Mapping[str, Score]) -> Table:
    """With the rule of thumb's error where some group has one."""
    has_rule = any(score.rule is not None for score in scores.values())
    header = ("", "n", "monitor", *["rule"] * has_rule, "line", "Kern-Seaton", "ratio")
    rows = [
        (
            name,
            str(score.forecasts),
            *map(number, (score.monitor, *[score.rule] * has_rule, score.line, score.kern_seaton)),
            number(score.ratio, ".2f"),
            *map(percent, (score.interval_held, score.no_forecast)),
        )
        for name, score in scores.items()
    ]
    return Table(title, note, (*header, "held", "none"), rows)


def methods_table(title: str, note: str, groups: Mapping[str, Mapping[str, Measures]]) -> Table:
    rows = [
        (
            f"{group} ({m.cycles})" if method == MONITOR else "",
            method,
            number(m.error),
            percent(m.near),
            number(m.width, ".2f"),
            "-" if m.held is None else percent(m.held),
            number(m.travel, ".2f"),
        )
        for group, methods in groups.items()
        for method, m in methods.items()
    ]
    header = ("cycles", "method", "error", "near", "width", "holds", "travel")
    return Table(title, note, header, rows, text_columns=2)


def _methods_table(evaluation: Evaluation) -> Table:
    note = (
        "Over every result from 30 to 90 % of a cycle. Near is within 20 % of the time truly left. "
        "Width and holds are of the 10-90 % interval. Travel is the sum of the date's moves. "
        "Error, width and travel are shares of the cycle. The rule of thumb and the calendar need "
        "an earlier cycle."
    )
    if evaluation.simulated:
        note += " The repeating and varying plants are others, judged from their third cycle on."
    return methods_table("The forecast beside its rivals", note, evaluation.by_method)


def _worked_table(evaluation: Evaluation) -> Table:
    def days(value: float | None) -> str:
        return number(value, ".1f" if (value or 0) >= 1 else ".2f")

    stages = evaluation.worked_example
    rivals = [method for method in stages[0].left if method != MONITOR] if stages else []
    rows = [
        (
            *map(days, (stage.day, stage.truly_left, stage.left[MONITOR])),
            "-" if stage.low is None else f"{days(stage.low)} to {days(stage.high)}",
            *(days(stage.left[method]) for method in rivals),
        )
        for stage in stages
    ]
    header = ("day", "truly left", MONITOR, "10-90 %", *(_SHORT.get(name, name) for name in rivals))
    note = f"Days of running left in {evaluation.worked_on}."
    return Table("A worked example", note, header, rows, text_columns=0)


def _forecast_tables(evaluation: Evaluation) -> Iterator[Table]:
    yield forecast_table("Forecast error through the cycle", ERROR_NOTE, evaluation.forecast)
    note = ""
    if evaluation.levelling_undated is not None:
        note = (
            "Cycles that level off under the limit have no time to score. Of their last half, "
            f"{percent(evaluation.levelling_undated)} is rightly called beyond_horizon."
        )
    yield forecast_table("Forecast error by fouling law", note, evaluation.forecast_by_law)
    if len(evaluation.forecast_by_history) > 1:
        yield forecast_table("Forecast error by history", "", evaluation.forecast_by_history)
    note = f"Each curve is a first cycle, with the limit at {percent(LIMIT_SHARE)} of its end."
    yield forecast_table("Forecast error on measured curves", note, evaluation.forecast_on_curves)


def _sound_table(evaluation: Evaluation) -> Table:
    if evaluation.simulated:
        title = "K_f with sound instruments"
        note = "As K_f over the true clean K. The spreadsheet is mean duty over A·F·LMTD."
    else:
        title = "K_f beside the heat balance"
        note = "In W/m2K. A log holds no true K_f, so this shows agreement, not accuracy."
    rows = [
        (
            name,
            str(m.count),
            number(m.aard_percent, ".2f"),
            number(m.mse, ".3g"),
            number(m.rmse, ".3g"),
            number(m.r2, ".4f"),
        )
        for name, m in evaluation.k_f.items()
    ]
    return Table(title, note, ("", "n", "AARD %", "MSE", "RMSE", "r²"), rows)


def _outage_table(evaluation: Evaluation) -> Table:
    header = ("out", "outages", "answered", "marked", "AARD %", "last value, AARD %")
    rows = [
        (
            name,
            str(score.outages),
            *map(percent, (score.answered, score.marked)),
            number(score.monitor_percent, ".2f"),
            number(score.last_value_percent, ".2f"),
        )
        for name, score in evaluation.k_f_out.items()
    ]
    note = "An outage lasts 5 to 60 % of a cycle. Marked results are those not called good."
    return Table("K_f with transmitters out", note, header, rows)


def _trend_table(evaluation: Evaluation) -> Table:
    rows = [
        (name, str(score.plants), *(f"{error:.1f}" for error in score[1:]))
        for name, score in evaluation.trend.items()
    ]
    note = (
        "Each plant's mean distance from the true R_f, in percent of the limit. It includes the "
        "instruments' bias, and the error of a clean K that the site file gives. After a cleaning "
        "or another jump, the trend stands still until the cause is known, and each result has the "
        "reason jump. Held is the share of such results, in percent. The mean and the median "
        "include them, and the last three columns do not. The last is also without each plant's "
        "constant offset."
    )
    header = ("", "plants", "mean", "median", "held", "not held", "raw r_f", "less offset")
    return Table("Error of r_f_trend", note, header, rows)


def _cleanings_table(evaluation: Evaluation) -> Table:
    rows = [list(map(str, evaluation.cleanings))] if evaluation.cleanings else []
    return Table("Cleanings", "", ("real", "found", "false"), rows, text_columns=0)
