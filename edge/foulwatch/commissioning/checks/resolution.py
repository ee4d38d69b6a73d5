"""Whether the instruments, at their stated accuracy, can tell the limit from a clean exchanger."""

import math
from collections.abc import Iterator
from dataclasses import replace

from foulwatch.commissioning.inspection import Finding, SpotCheck
from foulwatch.commissioning.misfit import r_f_limit
from foulwatch.site import Exchanger
from foulwatch.site.signal import Accuracy
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import CleanLaw
from foulwatch.thermal.bounds import bounds
from foulwatch.thermal.rating import law_through

_WIDEST = 0.5  # of the limit, either way: beyond it, the bounds of clean and due overlap
_BETTER = 3  # times as accurate


def check_resolution(seen: SpotCheck) -> Iterator[Finding]:
    solution, exchanger = seen.solution, seen.exchanger
    if solution is None or solution.is_least:
        return
    k_0 = seen.k_0 or solution.k
    limit = r_f_limit(exchanger, k_0)
    if not 0 < limit < math.inf:
        return
    law = law_through(exchanger, solution, k_0)
    doubt = _doubt(exchanger, solution, law) / limit
    size = f"±{100 * doubt:.0f} % of the limit" if doubt < 100 else "any amount"
    message = f"at the instruments' stated accuracy, R_f may be off by {size}"
    if doubt <= _WIDEST:
        yield Finding("pass", "resolution", seen.name, message)
        return
    read = [n for n in seen.balance.needed if n != solution.inferred and exchanger.sources(n)]
    gains = {name: _doubt(_improved(exchanger, name), solution, law) / limit for name in read}
    weakest = min(gains, key=lambda name: gains[name])
    band = seen.balance.band(weakest, solution.values[weakest]) / _BETTER
    wanted = (
        f"{100 * band / solution.values[weakest]:.2g} %" if "flow" in weakest else f"{band:.2g} K"
    )
    gain = f" would leave ±{100 * gains[weakest]:.0f} %" if gains[weakest] < 100 else " is a start"
    signal = exchanger.sources(weakest)[0]
    fix = f"improve {signal} first: ±{wanted}{gain}. If it is that good, state its `accuracy`"
    message += ", so they cannot tell clean from due"
    yield Finding("warn", "resolution", seen.name, message, fix)


def _doubt(exchanger: Exchanger, solution: Solution, law: CleanLaw) -> float:
    """Half the width of R_f's bounds."""
    # Closed, so that the figure does not depend on how today's errors happen to fall.
    balance = HeatBalance(exchanger)
    sides = [{stream.side: solution.duty} for stream in balance.trusted]
    if solution.inferred:
        sides = [solution.duties]
    widths = []
    for duties in sides:
        low, high = bounds(balance, replace(solution, duties=duties), law).r_f or (0, math.inf)
        widths.append((high - low) / 2)
    return min(widths)


def _improved(exchanger: Exchanger, name: str) -> Exchanger:
    name = exchanger.sources(name)[0]
    signal = getattr(exchanger.signals, name)
    better = Accuracy(signal.accuracy.absolute / _BETTER, signal.accuracy.relative / _BETTER)
    signals = exchanger.signals.model_copy(
        update={name: signal.model_copy(update={"accuracy": better})}
    )
    return exchanger.model_copy(update={"signals": signals})
