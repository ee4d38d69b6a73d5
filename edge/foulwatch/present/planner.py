"""A site's cleaning plan and the notes that go with it, from a log or from the store."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence

from foulwatch.errors import FoulwatchError
from foulwatch.inference.bundle import Bundle
from foulwatch.monitor import Monitor
from foulwatch.planning.cleanings.plan import Plan, plan_from
from foulwatch.present import plan as wording
from foulwatch.present.digest import RECENT, Digest
from foulwatch.present.plan_files import for_page
from foulwatch.present.verdict import judge
from foulwatch.records import Event, Result, Sample
from foulwatch.replay import replay
from foulwatch.site import Site
from foulwatch.site.maintenance import Moment
from foulwatch.store.plan_file import save_plan
from foulwatch.store.reader import reading, require_state
from foulwatch.store.rows import sound_records


class Planner:
    """Let it `replay` a log or `read_store`, and then ask for the `plan`."""

    def __init__(self, site: Site, bundle: Bundle | None) -> None:
        self.display = wording.plan_display(site)
        self._site, self._bundle = site, bundle
        self._monitors: dict[str, Monitor] = {}
        self._digests = {name: Digest(name, site.interval) for name in site.exchangers}
        self._now: float | None = None  # a log is planned from its end
        self._unreadable: list[str] = []

    def replay(self, log: Iterable[tuple[str, Sample]]) -> Iterator[Result | Event]:
        site = self._site
        self._monitors = {name: Monitor(site, name, self._bundle) for name in site.exchangers}
        for record in replay(site, log, self._bundle, self._monitors):
            self._digests[record.exchanger].add(record)
            yield record

    def read_store(self) -> None:
        """The monitors as the gateway last saved them, which it does every ten minutes."""
        site, self._now = self._site, time.time()
        require_state(site.state_dir)
        with reading(site.state_dir) as reader:
            for name, digest in self._digests.items():
                saved, _ = reader.snapshot(name)
                try:
                    self._monitors[name] = Monitor(site, name, self._bundle, saved)
                except ValueError as error:
                    self._unreadable.append(f"The saved state of {name} cannot be read: {error}.")
                rows = reader.newest("messages", name, "history", RECENT)
                rows = rows or reader.newest("backfilled", name, "history", RECENT)
                for record in sound_records(rows[::-1]):
                    digest.add(record)

    def plan(
        self, horizon_s: float, fixes: Mapping[str, Sequence[Moment]], seconds: float
    ) -> tuple[Plan, list[str]]:
        plan = plan_from(self._site, self._monitors, self._now, horizon_s, fixes, seconds)
        verdicts = {n: judge(own, self.display, self._now) for n, own in self._digests.items()}
        if not plan.tracks:
            why = [*self._unreadable, *(f"{n}: {own.headline}" for n, own in verdicts.items())]
            raise FoulwatchError(
                f"nothing says yet how fast any exchanger fouls ({'; '.join(why)}); wait for more "
                "steady running, or give each a usual_cycle in the site file"
            )
        return plan, [*self._unreadable, *wording.notes(plan, self.display, verdicts)]

    def keep_for_page(self, plan: Plan, notes: Sequence[str]) -> list[str]:
        """Returns what to tell the user. A what-if, or a log's plan, is not the plant's plan."""
        site = self._site
        if not (site.serve and site.serve.http and self._now) or plan.unfixed:
            return []
        try:
            save_plan(site.state_dir, for_page(plan, self.display, self._now, self._digests, notes))
        except OSError as error:
            return [f"The live page does not get this plan: {site.state_dir}: {error.strerror}."]
        return ["The live page now shows this plan."]
