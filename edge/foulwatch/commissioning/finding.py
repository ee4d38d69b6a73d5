"""One line of `check`'s report."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["pass", "warn", "fail"]


@dataclass(frozen=True, slots=True)
class Finding:
    status: Status
    check: str  # the kind, such as `signal`
    subject: str  # which one, such as `phe2 cold_out`; empty where there is only one
    message: str
    fix: str | None = None
