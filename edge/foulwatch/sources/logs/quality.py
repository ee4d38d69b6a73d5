"""A historian's quality flags."""

import re

from foulwatch.sources.logs.names import folded
from foulwatch.sources.logs.numerals import AmbiguityError
from foulwatch.sources.logs.summary import quoted, settle

_GOOD = re.compile(r"(good|ok|okay|valid|normal|gut|хорош|норм|достовер).*|19[2-9]|2[01]\d|0xc0")
_BAD = re.compile(
    r".*(bad|uncertain|questionable|doubt|invalid|fail|error|fault|time ?out|no data|not conn"
    r"|stale|offline|schlecht|плох|недостовер).*"
)
_NO_VALUE = re.compile(
    r"#.*|[-?*]+|n/?a|nan|null|none|bad\b.*|.*time ?out|no (data|sample|result|value).*|not conn.*"
    r"|comm fail.*|calc failed|scan off|pt created|configure|intf shut|error|invalid|uncertain"
)
_MAX_FLAGS = 200


def is_error_text(cell: str) -> bool:
    """Whether a historian or a spreadsheet wrote this in place of a value."""
    return bool(_NO_VALUE.fullmatch(cell.strip().casefold()))


class QualityFlags:
    """Learns which flags a file uses, then tells good from bad.

    Codes alone decide nothing: 0 is bad in OPC DA, and good in OPC UA and PI.
    """

    def __init__(self, stated_good: tuple[str, ...]) -> None:
        self._stated = {folded(flag) for flag in stated_good}
        self._good: dict[str, bool] = {}

    def learn(self, flag: str) -> None:
        if flag not in self._good:
            name = folded(flag)
            good = name in self._stated if self._stated else bool(_GOOD.fullmatch(name))
            if good or not name or len(self._good) < _MAX_FLAGS:
                self._good[flag] = good or not name

    def conclude(self) -> None:
        flags = {flag: good for flag, good in self._good.items() if folded(flag)}
        if self._stated or any(flags.values()):
            return
        if unknown := [flag for flag in flags if not _BAD.fullmatch(folded(flag))]:
            raise AmbiguityError(
                f"the quality column holds {', '.join(map(quoted, unknown[:5]))}, and historians "
                f"differ on which is good; {settle('good_quality', quoted(unknown[0]), 'any')}"
            )

    def is_good(self, flag: str) -> bool:
        return self._good.get(flag, False) or "any" in self._stated
