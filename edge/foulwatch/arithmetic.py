"""min and max of two floats, for code that runs on every result: the built-ins, which take any
iterable and a key, cost three times as much. As with them, the first wins a tie or against NaN."""


def lesser(one: float, other: float) -> float:
    return other if other < one else one


def greater(one: float, other: float) -> float:
    return other if other > one else one


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
