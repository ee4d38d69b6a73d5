"""One line of `check`'s report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Status = Literal["pass", "warn", "fail"]


@dataclass(frozen=True, slots=True)
class Finding:
    status: Status
    check: str  # the kind, such as `signal`
    subject: str  # which one, such as `phe2 cold_out`; empty where there is only one
    message: str
    fix: str | None = None
    details: Mapping[str, object] = field(default_factory=dict)  # its figures, for --json
