"""An exchanger's part of the report is these sections, in this order."""

from foulwatch.report.sections.base import Section
from foulwatch.report.sections.coefficient import Coefficient
from foulwatch.report.sections.cycles import Cycles
from foulwatch.report.sections.diagnosis import Diagnosis
from foulwatch.report.sections.events import Events
from foulwatch.report.sections.quality import Quality
from foulwatch.report.sections.resistance import Resistance

SECTIONS: tuple[type[Section], ...] = (Coefficient, Resistance, Cycles, Quality, Diagnosis, Events)

__all__ = ["SECTIONS", "Section"]
