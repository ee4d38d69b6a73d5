"""The daemon's live advice. It is imported only where a site file asks for some."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from foulwatch.monitor import Monitor
from foulwatch.planning.advice.live import Adviser, LiveAdvice
from foulwatch.present.live_advice import message_of
from foulwatch.records import Result
from foulwatch.site import Site
from foulwatch.store.advice_file import AdviceFile

_log = logging.getLogger(__name__)


class Advising:
    """Each adviser is saved whenever it speaks, so after a restart its last setting stands."""

    def __init__(self, site: Site, publish: Callable[[str, Mapping[str, Any]], None]) -> None:
        self._site, self._publish, self._file = site, publish, AdviceFile(site.state_dir)
        self._advisers: dict[str, Adviser] = {}
        self._told: dict[str, tuple[object, ...]] = {}
        for name, exchanger in site.exchangers.items():
            if exchanger.advice:
                try:
                    self._advisers[name] = Adviser(exchanger, self._file.memory(name))
                except ValueError:
                    _log.warning("%s: the saved advice is damaged, and is worked out anew", name)
                    self._advisers[name] = Adviser(exchanger)

    def take(self, result: Result, monitor: Monitor) -> None:
        adviser = self._advisers.get(result.exchanger)
        # The first result brings a look, as the plant or the site file may have changed.
        is_first = result.exchanger not in self._told
        if adviser and (advice := adviser.feed(result, monitor, now=is_first)):
            self._tell(advice, adviser)

    def _tell(self, advice: LiveAdvice, adviser: Adviser) -> None:
        name, message = advice.exchanger, message_of(advice, self._site)
        self._file.write(name, message, adviser.save())
        self._publish(name, message)
        before, self._told[name] = self._told.get(name), (advice.status, advice.since)
        if before != self._told[name]:
            _log.info("%s: advice: %s", name, message["message"])
