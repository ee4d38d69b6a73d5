"""An evaluation in words and tables: the model card."""

from collections.abc import Iterator, Mapping

from foulwatch_export.evaluation.curves import LIMIT_SHARE
from foulwatch_export.evaluation.evaluation import Evaluation
from foulwatch_export.evaluation.forecasts import Score
from foulwatch_export.evaluation.targets import targets
from foulwatch_export.tables import Table, escaped, markdown, number, percent

CARD_NAME, PLOT_NAME = "MODEL_CARD.md", "evaluation.png"
ERROR_NOTE = (
    "Error is a share of the cycle's length, capped at 1. Where there is no forecast, the error "
    "is 1 and the 10-90 % interval has not held. Ratio is the monitor's error over the line's."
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
        *_forecast_tables(evaluation),
        _sound_table(evaluation),
        _outage_table(evaluation),
        _trend_table(evaluation),
        _target_table(evaluation),
    )
    return [table for table in every if table.rows]


def forecast_table(title: str, note: str, scores: Mapping[str, Score]) -> Table:
    header = ("", "n", "monitor", "line", "Kern-Seaton", "ratio", "held", "none")
    rows = [
        (
            name,
            str(score.forecasts),
            *map(number, (score.monitor, score.line, score.kern_seaton)),
            number(score.ratio, ".2f"),
            *map(percent, (score.interval_held, score.no_forecast)),
        )
        for name, score in scores.items()
    ]
    return Table(title, note, header, rows)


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
        "instruments' bias, and the error of a clean K that the site file gives. The last column "
        "is the mean without each plant's constant offset."
    )
    return Table(
        "Error of r_f_trend", note, ("", "plants", "mean", "median", "raw r_f", "less offset"), rows
    )


def _target_table(evaluation: Evaluation) -> Table:
    rows = [(*target[:3], "met" if target.met else "MISSED") for target in targets(evaluation)]
    return Table("Targets", "", ("measure", "target", "measured", ""), rows, text_columns=4)
