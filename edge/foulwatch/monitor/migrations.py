"""From each earlier version of the snapshot to the next, on plain JSON.

Version 1 kept R_f and not the readings. Each of its bins becomes the readings that would have
given that R_f at the usual flows and the last inlet temperatures, so the trend goes on without a
step, and those temperatures become the reference of the clean law.
"""

import math
from itertools import accumulate, zip_longest
from typing import Any

from foulwatch.monitor.history import Solver
from foulwatch.records import SIGNALS
from foulwatch.thermal.balance import Solution
from foulwatch.thermal.baseline import FRICTION_EXPONENT, CleanLaw
from foulwatch.thermal.rating import Service

Json = dict[str, Any]

_VERSION_1 = {
    "": "seq event_seq result_time physics last_cleaned modelled_at_h intake gate patience "
    "friction deposit insight alarms",
    "intake": "clock freezes window",
    "intake.clock": "time monotonic spacing running jumped",
    "gate": "movement last_span_s usual scatter count usual_is_bias disturbance was_gross",
    "deposit": "baseline trend watch cycles forecaster first_level is_modelled is_rescaled",
    "deposit.baseline": "law revision known before is_learning epochs results fitted_at",
    "deposit.trend": "state covariance hours count seen hot_term cold_term clean recent_terms "
    "noise_share residual run run_evidence stepped_h",
    "deposit.cycles": "number hours start first_time trace earlier earlier_starts",
    "deposit.cycles.trace": "bins width_h",
    "insight": "cycle diagnostician impossible fouled fouled_for announced announced_fouling "
    "growth fitted_h fitted_seq ledger last_joules",
    "insight.diagnostician": "window charts law upset verdict blockage named_at identified_at "
    "due_at identified_h patterns cleaned_at balance_closes",
}
_LEARNED_RESULTS = 30  # from which version 1 called a baseline learned
_BASELINE_SIGMA = 0.003  # so that the learned baseline stands until a cleaning plainly beats it


def from_version_1(old: Json, solver: Solver) -> Json:
    _check_keys(old)
    gate, insight, deposit = old["gate"], old["insight"], old["deposit"]
    doctor, clock = insight["diagnostician"], old["intake"]["clock"]
    history, onsets = _history(old, solver)
    count, hours = history["count"], history["hours"]
    verdicts = {
        key: doctor[key] and doctor[key] | dict.fromkeys(("onset", "full"), onsets[key])
        for key in ("verdict", "blockage")
    }
    for verdict in filter(None, verdicts.values()):
        del verdict["r_f_before"]
    movement = gate.pop("movement")
    return {
        **{key: old[key] for key in ("seq", "event_seq", "last_cleaned")},
        "alarms": old["alarms"] | {"absences": {}},
        **{"site_checksum": 0, "calibration": {}, "history": history, "estimate": None},
        "intake": {
            "clock": {key: clock[key] for key in ("time", "spacing", "running")},
            "habits": _rows(old["intake"]["freezes"]["habits"]),
            "interval": _interval(old["intake"]["window"]),
        },
        "quality": gate | movement | {"tracks": _rows(movement["tracks"])},
        "diagnosis": {
            **verdicts,
            **{key: doctor[key] for key in ("patterns", "balance_closes")},
            **{k: insight[k] for k in ("impossible", "fouled", "announced", "announced_fouling")},
            # Made readings may stand for the time before a fault, but must not feign one.
            "since": 0 if doctor["verdict"] else count,
            **{"named_at": -(10**6), "identified_at": count, "identified_h": hours},
            **{"charts": {}, "is_suspicious": False, "back_for": 0, "due_at": count + 72},
        },
        "forecaster": {
            "made": {"kind": "warming_up", "hours": None, "low": None, "high": None},
            **{"cycle": 0, "scorecard": {"notes": [], "scores": []}},
            **{"made_h": 0.0, "models": None, "hourly_rows": deposit["forecaster"]["hourly_rows"]},
        },
        "losses": {"lost": insight["ledger"]["lost"], "cheapest_at_h": None},
        "pace": {
            **{"revised_at": count, "revised_h": hours, "stands_for": 1, "stands_h": 1.0},
            **{"calm_at": count, "scores": (0.0, 0.0), "jump_edges": [], "uneventful": 0},
        },
    }


def _check_keys(old: Json) -> None:
    for path, keys in _VERSION_1.items():
        section = old
        for key in filter(None, path.split(".")):
            section = section[key]
        if odd := section.keys() ^ set(keys.split()):
            problem = "unknown" if min(odd) in section else "missing"
            raise ValueError(f"{path}.{min(odd)} is {problem}".lstrip("."))


def _rows(records: Json) -> Json:
    return {name: list(record.values()) for name, record in records.items()}


def _interval(window: Json | None) -> Json | None:
    if window is None:
        return None
    for series in (window["running"], window["idle"]):
        readings = series.pop("readings")
        rows = (zip(readings, row, strict=True) for row in zip_longest(*readings.values()))
        series["samples"] = [{n: x for n, x in row if x is not None} for row in rows] or [{}]
    window["clock_jump_s"] = 1e-3 * window.pop("clock_jumped")  # its size was not kept
    return window


def _history(old: Json, solver: Solver) -> tuple[Json, dict[str, int]]:
    """Also the result at which each standing fault began."""
    cycles, doctor = old["deposit"]["cycles"], old["insight"]["diagnostician"]
    maker = _ReadingMaker(old, solver)
    starts, earlier = [*cycles["earlier_starts"], cycles["start"]], cycles["earlier"]
    first_h = 0.0
    if not earlier and starts[0] and cycles["first_time"]:
        first_h = min(starts[0][0] - cycles["first_time"], 0.0) / 3600
    starts_h = list(accumulate([first_h, *(cycle["operating_h"] for cycle in earlier)]))
    onsets_h = {key: starts_h[-1] + _age_at_onset(doctor, key) for key in ("verdict", "blockage")}
    bins, count, onsets = [], 0, dict.fromkeys(onsets_h, 0)
    for start_h, cycle in zip(starts_h, [*earlier, cycles["trace"]], strict=True):
        width_h = cycle.get("width_h") or cycle["operating_h"] / 24
        for age_h, time, r_f, *_, size in cycle["bins"]:
            hours = start_h + max(age_h, 1e-6)
            if made := maker.readings(r_f, hours >= onsets_h["verdict"]):
                head = count, round(size), hours, width_h * (size > 1), time
                bins.append([*head, *made, 0.0, False, False])
                count += round(size)
                onsets |= {key: count for key, at_h in onsets_h.items() if hours < at_h}
    prior = _prior(old["deposit"]["baseline"], maker)
    lost = [*[old["insight"]["last_joules"]] * len(earlier), old["insight"]["ledger"]["joules"]]
    records = [
        {"number": number, "start_h": start_h, "lost_heat": joules, "prior": prior}
        | {"cleaning": start and _cleaning(*start)}
        for number, (start_h, start, joules) in enumerate(
            zip(starts_h, starts, lost, strict=True), cycles["number"] - len(earlier)
        )
    ]
    hours, resumed = starts_h[-1] + cycles["hours"], old["deposit"]["watch"]["stopped"]
    return {
        **{"hours": hours, "count": count, "first_time": cycles["first_time"]},
        **{
            "time": old["result_time"],
            "started_h": hours if resumed else first_h - 24,
            "started_at": 0,
        },
        "settled_h": starts_h[-1] + old["deposit"]["trend"]["hours"],
        **{"resumed": resumed, "compacted_at": count, "bins": bins, "cycles": records},
    }, onsets


def _cleaning(time: float, earliest: float, source: str, peak: float | None) -> Json:
    return {"time": time, "earliest": earliest, "source": source, "confirmed": peak is None}


def _age_at_onset(doctor: Json, key: str) -> float:
    window, verdict = doctor["window"], doctor[key]
    if not verdict:
        return math.inf
    before = [b for b in window["bins"] if window["cycle_start"] <= b[0] < verdict["onset"]]
    return float(before[-1][2][0]) if before else 0.0


def _prior(baseline: Json, maker: "_ReadingMaker") -> Json:
    anchor, (share, share_sigma, exponent, exponent_sigma) = baseline["known"]
    variances = [share_sigma**2, exponent_sigma**2, *[0.0] * 6]
    is_young = baseline["is_learning"] and baseline["results"] < _LEARNED_RESULTS
    made = (
        anchor and not (is_young and baseline["before"][0] is None) and maker.readings(0.0, False)
    )
    return {
        "parameters": [share, exponent, *[0.0] * 6],
        "covariance": [[x * (i == j) for j in range(8)] for i, x in enumerate(variances)],
        "cleanest": [0, 1, 0.0, 0.0, 0.0, *made, 0.0, False, False] if made else None,
        **{"cleanest_sigma": _BASELINE_SIGMA, "is_fresh": bool(made and anchor[3])},
        **{"variances": [], "reference": []},
    }


class _ReadingMaker:
    def __init__(self, old: Json, solver: Solver) -> None:
        self._solver, self._deposit, trend = solver, old["deposit"], old["deposit"]["trend"]
        self._loads = [(trend[f"{side}_term"] + 1) ** (-1 / 0.7) for side in ("hot", "cold")]
        doctor = old["insight"]["diagnostician"]
        window, onset = doctor["window"], doctor["verdict"] and doctor["verdict"]["onset"]
        # A window's row: age, R_f, two loads, four temperatures, the imbalance and two drops.
        self._latest = [*(mean for _, _, mean in window["bins"]), *window["pending"]][-1:]
        self._sound = [mean for start, _, mean in window["bins"] if onset and start < onset][-1:]
        habits = old["intake"]["freezes"]["habits"]
        if not self._latest and {"hot_in", "cold_in"} <= habits.keys():
            hot_in, cold_in = habits["hot_in"]["value"], habits["cold_in"]["value"]
            self._latest = [[0, 0, 0, 0, hot_in, 0, cold_in, 0, None, None, None]]

    def readings(
        self, r_f: float, is_faulty: bool
    ) -> tuple[list[float | None], float, float] | None:
        """A bin's readings, its usual imbalance and its convexity."""
        balance, law = self._solver.balance, self._deposit["baseline"]["law"]
        if not self._latest:
            return None
        *_, imbalance, hot_dp, cold_dp = (
            self._latest if is_faulty else self._sound or self._latest
        )[0]
        values = {"hot_in": self._latest[0][4], "cold_in": self._latest[0][6]}
        for stream, load, drop in zip(
            (balance.hot, balance.cold), self._loads, (hot_dp, cold_dp), strict=True
        ):
            values[stream.outlet] = values[stream.inlet]
            values[stream.flow] = load / stream.load(1.0, values[stream.inlet])
            if drop is not None:
                values[f"{stream.side}_dp"] = math.exp(drop) * load**FRICTION_EXPONENT
        clean = CleanLaw(**law).resistance(*self._loads) if law else self._deposit["trend"]["clean"]
        hot, cold = balance.hot.capacity_in(values), balance.cold.capacity_in(values)
        service = Service.of(hot, cold, values["hot_in"] - values["cold_in"])
        duty = service.duty(balance.exchanger, 1 / max(clean + r_f, clean / 10))
        values["hot_out"] -= duty / hot
        values["cold_out"] += duty / cold
        if imbalance is not None:  # on the flow, so that no temperatures cross
            values["cold_flow"] *= math.exp(-imbalance)
        signals = balance.exchanger.signals.configured()
        values = {name: float(f"{x:.7g}") for name, x in values.items() if name in signals}
        solution = balance.solve(values)
        if not isinstance(solution, Solution):
            return None
        if law:
            clean = CleanLaw(**law).resistance(solution.hot_load, solution.cold_load)
        if self._deposit["is_modelled"] and (model := self._solver.point(solution).model) > 0:
            clean = model
        return (
            list(map(values.get, SIGNALS)),
            0.0,
            max(clean + r_f, clean / 10) * solution.k_reconciled,
        )
