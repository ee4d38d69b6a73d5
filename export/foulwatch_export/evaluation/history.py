"""A plant's log as finished cycles, each with the time at which it reached the limit."""

from collections import defaultdict
from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

from foulwatch.errors import InputError
from foulwatch.inference.bundle import Bundle
from foulwatch.records import Result, Sample
from foulwatch.replay import replay
from foulwatch.site import Site
from foulwatch.site.exchanger import Limit
from foulwatch_export.evaluation.cycles import Cycle, logged_cycles, smoothed

_LOWERED_TO = 0.9  # of the median cycle's peak
_LEAST_PEAK = 0.2  # of the limit; below it a "cycle" is mostly noise


class History(NamedTuple):
    site: Site  # with the limits that the cycles were judged by
    cycles: list[Cycle]  # each exchanger's in order
    notes: list[str]


def replayed_cycles(
    site: Site, log: Iterable[tuple[str, Sample]], bundle: Bundle
) -> dict[str, list[Cycle]]:
    results: dict[str, list[Result]] = defaultdict(list)
    for record in replay(site, log, bundle):
        if isinstance(record, Result):
            record.readings = {}  # most of a long log's memory
            results[record.exchanger].append(record)
    return {name: logged_cycles(own) for name, own in results.items()}


def read_history(site: Site, log: Iterable[tuple[str, Sample]], bundle: Bundle) -> History:
    """`log` is read again where a plant cleans before its limit, with that limit lowered."""
    cycles, notes, lowered = replayed_cycles(site, log, bundle), [], {}
    for name, own in cycles.items():
        if limit := _limit_within_reach(own):
            change = {"limit": Limit.model_construct(r_f=limit)}
            lowered[name] = site.exchangers[name].model_copy(update=change)
            notes.append(
                f"{name} is mostly cleaned before its limit, so it is judged against "
                f"R_f = {limit:.3g} m2K/W, {_LOWERED_TO:.0%} of its usual peak."
            )
    if lowered:
        site = site.model_copy(update={"exchangers": site.exchangers | lowered})
        cycles = replayed_cycles(site, log, bundle)
    finished = [cycle for own in cycles.values() for cycle in own]
    if not any(cycle.limit_h for cycle in finished):
        raise InputError(
            "the log holds no finished cycle: none rises to the limit or ends in a cleaning. "
            "Give a longer log; `foulwatch report` shows what the monitor makes of this one"
        )
    return History(site, finished, notes)


def _limit_within_reach(cycles: list[Cycle]) -> float | None:
    if 2 * sum(cycle.limit_h is not None for cycle in cycles) >= len(cycles):
        return None
    peak = median(float(smoothed(cycle.measured).levels.max()) for cycle in cycles)
    limit = median(r.r_f_limit for cycle in cycles for r in cycle.results if r.r_f_limit)
    return _LOWERED_TO * peak * limit if peak >= _LEAST_PEAK else None
