"""An exchanger's `deposit` and `cost` sections."""

import re
from typing import Annotated, NamedTuple, Self

from pydantic import PlainValidator, model_validator

from foulwatch.site.fields import KeyProblemError, Section, measured
from foulwatch.site.units import parse_number, parse_unit, shown

_MONEY = re.compile(r"([^\d\s.,+−-]*)\s*([-+−]?[\d.,][\d.,'’\s]*(?:[eE][-+]?\d+)?)\s*(\D*)")
_LARGEST_AMOUNT = 1e15
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:\.\d{3})+|[1-9]\d{0,2},\d{3}")
_SIGNS = {"$": "usd", "us$": "usd", "€": "eur", "euro": "eur", "£": "gbp", "₴": "uah", "грн": "uah"}


class Money(NamedTuple):
    amount: float
    currency: str  # a label, which may be empty


def currency_code(label: str) -> str:
    return _SIGNS.get(label.casefold(), label.casefold())


def _money(value: object, *, is_price: bool = False) -> Money:
    match = _MONEY.fullmatch(re.sub(r"(?<=\d)k\b", "e3", str(value).strip()))
    if not match or (match[1] and match[3]) or "/" in match[3]:
        raise ValueError(f"{shown(value)} is no sum of money; write it like '2500 EUR'")
    number, currency = match[2].strip(), match[1] or match[3].strip()
    if not is_price and _THOUSANDS.fullmatch(number):  # a sum has no third decimal; a price may
        number = re.sub("[.,]", "", number)
    amount = parse_number(number, comma_groups=currency_code(currency) in ("usd", "gbp"))
    if not 0 <= amount < _LARGEST_AMOUNT:
        raise ValueError(f"{value} is impossible; give a sum of zero or more")
    return Money(amount, currency)


def _price(value: object) -> Money:
    money, slash, energy = str(value).rpartition("/")
    if not slash:
        raise ValueError(f"{shown(value)} names no unit of energy; write it like '35 EUR/MWh'")
    amount, currency = _money(money, is_price=True)
    if not amount:
        raise ValueError("the price must be above zero; leave `cost` out if heat is free")
    return Money(amount / parse_unit(energy, "energy").size, currency)


class Deposit(Section):
    conductivity: Annotated[float, measured("conductivity", "0.001 W/mK", "500 W/mK")]
    dangerous_thickness: Annotated[float, measured("length", high="1 m")] | None = None


class Cost(Section):
    energy_price: Annotated[Money, PlainValidator(_price)]  # per joule
    cleaning: Annotated[Money, PlainValidator(lambda value: _money(value))] | None = None
    downtime: Annotated[float, measured("duration", "0 s", "365 d")] = 0.0

    @model_validator(mode="after")
    def _one_currency(self) -> Self:
        names = {money.currency for money in (self.energy_price, self.cleaning) if money} - {""}
        if len(set(map(currency_code, names))) > 1:
            raise KeyProblemError(
                f"{' and '.join(sorted(names))} are mixed; give both in one currency", "cleaning"
            )
        return self


class InsightKeys(Section):
    deposit: Deposit | None = None
    cost: Cost | None = None
