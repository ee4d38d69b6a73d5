"""What the reader met on its way, and the wording of its refusals."""

from collections import Counter
from dataclasses import dataclass, field

_MAX_KINDS = 20
_MAX_NAME = 400


def quoted(text: str) -> str:
    """A cell as a message shows it: short, and without control characters."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:40] + "…")


def named(name: str) -> str:
    """A column's name as a message shows it: whole, and fit to be copied into the site file."""
    name = name.strip()
    if len(name) > _MAX_NAME or not name.isprintable():
        return quoted(name)
    return "'" + name.replace("'", "''") + "'"


def settle(key: str, *choices: str) -> str:
    """The fix that a refusal ends with."""
    options = " or ".join(f"`log: {{{key}: {choice}}}`" for choice in choices)
    return f"add {options} to the site file"


@dataclass
class Summary:
    """`missing` counts readings by what their cell held; `skipped` counts rows by the cause."""

    files: int = 0
    rows: int = 0
    samples: int = 0
    first_time: float | None = None
    last_time: float | None = None
    dated: bool = True  # false when elapsed time was counted from a start that nobody stated
    assumed_utc: bool = False  # true when a local time was read, and nobody stated its zone
    missing: Counter[str] = field(default_factory=Counter)
    skipped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    _first_skipped: dict[str, str] = field(default_factory=dict)

    def note(self, text: str) -> None:
        if text not in self.notes and len(self.notes) < _MAX_KINDS:
            self.notes.append(text)

    def miss(self, cause: str) -> None:
        known = cause in self.missing or len(self.missing) < _MAX_KINDS
        self.missing[cause if known else "other"] += 1

    def skip(self, cause: str, place: str) -> None:
        self.skipped[cause] += 1
        self._first_skipped.setdefault(cause, place)

    def remarks(self) -> list[str]:
        """Everything that a user should know about the log, a line each."""
        lines = [
            f"skipped {count:,} {'row' if count == 1 else 'rows'} {cause} "
            f"({'' if count == 1 else 'first '}at {self._first_skipped[cause]})"
            for cause, count in self.skipped.items()
        ]
        if total := self.missing.total():
            causes = ", ".join(f"{cause} × {n:,}" for cause, n in self.missing.most_common())
            lines.insert(
                0, f"{total:,} {'reading' if total == 1 else 'readings'} missing: {causes}"
            )
        if self.assumed_utc:
            fix = settle("time_zone", "Europe/Kyiv")
            lines.append(f"times that state no zone are taken as UTC; if they are local, {fix}")
        return lines + self.notes


class AmbiguityError(ValueError):
    """A cell can be read in more than one way. The message names the key that settles it."""
