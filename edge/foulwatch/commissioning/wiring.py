"""Looks for the few mistakes that best explain an exchanger's readings, and words their fixes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from foulwatch.commissioning.channels import Channel, Readings, Wiring
from foulwatch.commissioning.counts import unscaled_counts, wide_counts
from foulwatch.commissioning.misfit import IMPOSSIBLE, Misfit
from foulwatch.commissioning.mistakes import Mistake, possible_mistakes

_MOST_MISTAKES = 4
_BEAM = 6
_SURE = 2.0  # misfit by which a wiring must beat the site file's for a failure to rest on it
_RIVAL = 1.6  # score within which another explanation is worth naming
_FLOWS = ("hot_flow", "cold_flow")


@dataclass(frozen=True)
class Advice:
    keys: dict[str, str] = field(default_factory=dict)  # by signal, such as `try order CDAB`
    swap: str | None = None
    sure: bool = False
    rival: str | None = None  # other changes that explain the readings about as well
    meters: tuple[str, ...] = ()  # the flow meters to suspect of an imbalance, likeliest first


class _Candidate(NamedTuple):
    wiring: Wiring
    misfit: float
    rarity: float  # of the mistakes that it undoes

    def score(self) -> float:
        return self.misfit + self.rarity


def advise(misfit: Misfit, readings: Readings) -> Advice:
    written = readings.as_written
    ranked = _ranked(misfit, readings)
    # A worse explanation is not made right by the best one being unproved.
    likely = [c for c in ranked if c.score() < ranked[0].score() + 2 * _RIVAL]
    confirmed = [c for c in likely if _scales_confirmed(misfit, readings, c.wiring)]
    confirmed = confirmed or [c for c in ranked if c.wiring == written]
    rescaled = _rescaled(readings, ranked[0].wiring)
    if ranked[0] != confirmed[0] and rescaled.keys() & unscaled_counts(readings):
        return Advice()  # they are counts, which no change that is searched for can mend
    best, *others = confirmed
    meters = _suspect_meters(misfit, written)
    if best.wiring == written:
        return Advice(meters=meters)
    sure = misfit(written) - best.score() >= _SURE
    rivals = [c.wiring for c in others if c.score() < best.score() + _RIVAL and c.wiring != written]
    return Advice(
        keys=_key_changes(readings, best.wiring),
        swap=_swap(best.wiring),
        sure=sure,
        rival=_in_words(readings, rivals[0]) if rivals else None,
        meters=() if sure else meters,
    )


def _rescaled(readings: Readings, wiring: Wiring) -> dict[str, Channel]:
    """By origin. For a number that may be counts, another unit is just another scale."""
    unscaled, written = unscaled_counts(readings), readings.as_written
    return {
        channel.origin: channel
        for channel in wiring.values()
        if channel.decades
        or (channel.origin in unscaled and channel.unit != written[channel.origin].unit)
    }


def _scales_confirmed(misfit: Misfit, readings: Readings, wiring: Wiring) -> bool:
    """Some power of ten makes any number plausible, so the balance must bear out a new scale.

    The balance is blind to a scale that every thermometer shares, or every meter. That is let
    pass for tenths, but not for numbers that are as likely to be a card's counts.
    """
    if not (rescaled := _rescaled(readings, wiring)):
        return True
    written = readings.as_written
    doubtful = {
        name
        for name in rescaled.keys() & {*unscaled_counts(readings), *wide_counts(readings)}
        if rescaled[name] != written[name]._replace(decades=-1) or name in wide_counts(readings)
    }
    thermometers = {c.origin for c in wiring.values() if c.unit.kind == "temperature"}
    for group in thermometers, wiring.keys() & _FLOWS:
        if group <= rescaled.keys() and group & doubtful:
            return False
    if not rescaled.keys() & unscaled_counts(readings):
        return misfit.bears_out(wiring)
    # With enough other changes, counts can be made to fit as well.
    is_only_scales = all(
        channel._replace(decades=0) == written[name] for name, channel in wiring.items()
    )
    return is_only_scales and misfit.bears_out(wiring, by_duties=bool(doubtful))


def _ranked(misfit: Misfit, readings: Readings) -> list[_Candidate]:
    """A beam search, which goes on from a change only if that made the readings likelier."""
    mistakes, written = list(possible_mistakes(readings)), readings.as_written
    frontier = [_Candidate(written, misfit(written), 0.0)]
    seen = {tuple(written.values()): frontier[0]}
    for _ in range(_MOST_MISTAKES):
        better = {}
        for parent in frontier:
            for wiring, rarity in _one_mistake_less(parent, mistakes, misfit):
                key = tuple(wiring.values())
                if key not in seen or rarity < seen[key].rarity:
                    seen[key] = _Candidate(wiring, misfit(wiring), rarity)
                    if seen[key].misfit < parent.misfit - 1:
                        better[key] = seen[key]
        frontier = sorted(better.values(), key=_Candidate.score)[:_BEAM]
    return sorted(seen.values(), key=_Candidate.score)


def _one_mistake_less(
    parent: _Candidate, mistakes: list[Mistake], misfit: Misfit
) -> Iterator[tuple[Wiring, float]]:
    """Most changes turn a sound reading into nonsense, and need no heat balance to refute them."""
    worst = misfit.of_signals(parent.wiring) + IMPOSSIBLE - 4
    for mistake in mistakes:
        if (wiring := mistake.undo(parent.wiring)) and misfit.of_signals(wiring) < worst:
            yield wiring, parent.rarity + mistake.rarity


def _suspect_meters(misfit: Misfit, wiring: Wiring) -> tuple[str, ...]:
    """Either meter alone can close the balance; the design flows and the clean K tell which."""
    values = misfit.values(wiring)
    if not values.keys() >= set(_FLOWS):  # one is worked out from another signal
        return ()
    scores = {
        meter: misfit.of_process({name: v for name, v in values.items() if name != meter})
        for meter in _FLOWS
    }
    likely = [name for name in _FLOWS if scores[name] < min(scores.values()) + _RIVAL]
    return tuple(sorted(likely, key=scores.__getitem__))


def _in_words(readings: Readings, wiring: Wiring) -> str:
    changes = _key_changes(readings, wiring, with_values=False)
    return "; ".join(filter(None, [*(f"{n}: {c}" for n, c in changes.items()), _swap(wiring)]))


def _key_changes(readings: Readings, wiring: Wiring, with_values: bool = True) -> dict[str, str]:
    advice = {}
    for channel in wiring.values():
        if changes := _changes(readings, channel):
            advice[channel.origin] = f"try {' and '.join(changes)}"
            if with_values and (value := readings[channel].value) is not None:
                advice[channel.origin] += f", which gives {value:.5g} {channel.unit.name}"
    return advice


def _changes(readings: Readings, channel: Channel) -> list[str]:
    written, span = readings.as_written[channel.origin], channel.span
    changes = []
    if span and written.span and span.table != written.span.table:
        changes.append(f"table {span.table}")
    if span and written.span and (step := span.address - written.span.address):
        why = "off by one" if abs(step) == 1 else f"{written.span.address} is the manual's number"
        changes.append(f"address {span.address} ({why})")
    if channel.order != written.order:
        changes.append(f"order {channel.order}")
    if channel.decades:
        scale = readings.points[channel.origin].signal.scale * 10.0**channel.decades
        changes.append(f"scale {scale:g}")
    if channel.unit != written.unit and channel.unit.kind == written.unit.kind:
        changes.append(f"unit {channel.unit.name}")
    return changes


def _swap(wiring: Wiring) -> str | None:
    moved = {name: channel.origin for name, channel in wiring.items() if channel.origin != name}
    if not moved:
        return None
    keys = "register keys" if all(wiring[name].span for name in moved) else "keys"
    if any(moved[origin] != name for name, origin in moved.items()):
        moves = ", ".join(f"{origin} to {name}" for name, origin in moved.items())
        return f"signals are swapped; move the {keys} of {moves}"
    pairs = [
        pair for pair in moved.items() if list(moved).index(pair[0]) < list(moved).index(pair[1])
    ]
    if all(first[0] == second[0] for first, second in pairs):
        what = "inlet and outlet are swapped"
    else:
        what = "the hot and cold sides are swapped" if len(pairs) > 1 else "two signals are swapped"
    return f"{what}; exchange the {keys} of {', and of '.join(map(' and '.join, pairs))}"
