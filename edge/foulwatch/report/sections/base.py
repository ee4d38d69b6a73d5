"""What a section of the report is."""

from abc import ABC, abstractmethod
from typing import ClassVar

from foulwatch.records import Event, Result
from foulwatch.report.digest import Digest
from foulwatch.report.markup import Html


class Section(ABC):
    """Sees each of one exchanger's records once, oldest first, and keeps a bounded amount."""

    title: ClassVar[str]

    def __init__(self, digest: Digest) -> None:
        self.digest = digest

    @abstractmethod
    def add(self, record: Result | Event) -> None: ...

    @abstractmethod
    def render(self) -> Html | None:
        """None leaves the section out."""
