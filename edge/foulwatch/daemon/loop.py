"""The daemon's one loop. It waits for samples only: never for the broker, nor for a device."""

import contextlib
import ctypes
import logging
import math
import queue
import time
from collections.abc import Callable
from typing import Any, Protocol

from foulwatch import __version__
from foulwatch.daemon import commands, systemd
from foulwatch.daemon.health import ClockWatch, condition, counts, disk_health
from foulwatch.daemon.models import ActiveModels
from foulwatch.daemon.recorder import Recorder
from foulwatch.daemon.serving import Serving
from foulwatch.errors import FoulwatchError, InputError
from foulwatch.records import Sample, iso_time
from foulwatch.sinks import Publisher
from foulwatch.site import Site
from foulwatch.store import requests
from foulwatch.store.folder import StateFolder
from foulwatch.store.store import Store

COMMIT_SPACING = 0.5  # results that come faster share a commit
HEALTH_SPACING = 30.0
_NOTE_SPACING = 300.0  # of the health on disk, while only its clock and sizes move
_CHECK_SPACING = 5.0
_TRIM_SPACING = 30.0
_CHORE_SPACING = 1.0
_LOSS_WARNING_SPACING = 3600.0
_LOCK_PATIENCE = 2.0  # `status` and `cleaned` hold the lock for a moment

_log = logging.getLogger(__name__)
# glibc keeps the megabytes that an estimate's matrices have freed, unless it is asked for them.
_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)


class Source(Protocol):
    def start(self) -> None: ...
    def stop(self) -> None: ...
    def samples(self, timeout: float) -> list[tuple[str, Sample]]: ...
    def health(self) -> dict[str, Any]: ...
    def alive(self) -> bool: ...


class _Timer:
    def __init__(self, period: float) -> None:
        self._period, self._next = period, 0.0

    def due(self) -> bool:
        now = time.monotonic()
        if now < self._next:
            return False
        # A little early, so that a timer as long as the poll is due at every poll.
        self._next = now + 0.9 * self._period
        return True

    def reset(self) -> None:
        self._next = 0.0


class Daemon:
    """`run` blocks. `stop` and the two requests are safe from any thread or a signal handler."""

    def __init__(self, site: Site, source: Source) -> None:
        self._site, self._source = site, source
        self._folder = StateFolder(site.state_dir)
        self._stopping = False
        self._tasks: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._clock = ClockWatch()
        self._serving = Serving()
        self._started = time.monotonic()
        self._watchdog_period = systemd.watchdog_period() or math.inf
        self._watchdog = _Timer(self._watchdog_period)
        self._commits = _Timer(COMMIT_SPACING)
        self._chores = _Timer(_CHORE_SPACING)
        self._checks = _Timer(_CHECK_SPACING)
        self._health_messages = _Timer(HEALTH_SPACING)
        self._loss_warnings = _Timer(_LOSS_WARNING_SPACING)
        self._trims = _Timer(_TRIM_SPACING)
        self._notes = _Timer(_NOTE_SPACING)
        self._condition: object = None
        self._counts: object = None
        self._sample_lead = 0.0

    def stop(self) -> None:
        self._stopping = True

    def request_cleaning(self, exchanger: str, when: float | None, note: str = "") -> None:
        self._tasks.put(lambda: self._clean(exchanger, self._now() if when is None else when, note))

    def request_reload(self, load: Callable[[], tuple[Site, Source]]) -> None:
        self._tasks.put(lambda: self._reload(load))

    def run(self) -> None:
        systemd.allow_slow_start()
        with (
            self._folder.lock("run", _LOCK_PATIENCE),
            contextlib.closing(Store(self._folder, self._site.store)) as self._store,
            contextlib.closing(self._serving),
        ):
            self._publisher = Publisher(self._site, self._store, self.request_cleaning)
            self._known_losses = self._store.dropped
            self._models = ActiveModels(self._site)
            with self._serving.changing_to(self._site):
                self._recorder = Recorder(self._site, self._store, self._models.bundle)
            try:
                self._start_parts()
                self._announce_ready()
                while not self._stopping:
                    self._turn()
            finally:
                systemd.notify("STOPPING=1")
                self._stop_parts()
            # Not after a crash, which may have left a monitor half-way through a sample.
            self._recorder.save(every_monitor=True)
        _log.info("stopped")

    def _start_parts(self) -> None:
        self._store.consumers = self._publisher.consumers
        self._publisher.retire(self._store.lately_monitored() - self._site.exchangers.keys())
        self._advising = None
        if any(exchanger.advice for exchanger in self._site.exchangers.values()):
            from foulwatch.daemon.advising import Advising

            self._advising = Advising(self._site, self._publisher.set_advice)
        self._use_models()
        self._publish()
        self._publisher.start()
        self._source.start()
        self._report_health()

    def _stop_parts(self) -> None:
        self._source.stop()
        if self._recorder.has_news:
            self._publish()
        self._publisher.stop()

    def _announce_ready(self) -> None:
        watching = f"watching {len(self._site.exchangers)} exchanger(s) of {self._site.site}"
        _log.info("foulwatch %s is %s; state in %s", __version__, watching, self._folder.path)
        systemd.notify("READY=1", f"STATUS={watching}")

    def _turn(self) -> None:
        timeout = COMMIT_SPACING / 2 if self._recorder.has_news else 1.1 * _CHORE_SPACING
        samples = self._source.samples(min(timeout, self._watchdog_period))
        if samples:
            self._sample_lead = samples[-1][1].time - time.time()
        if self._checks.due():  # first, or a result just made would count as a backlog
            self._report_health()
            if _malloc_trim and self._trims.due():
                _malloc_trim(0)
        for name, sample in samples:
            self._recorder.feed(name, sample)
        while not self._tasks.empty():
            self._tasks.get()()
        if self._chores.due():
            self._do_chores()
        if self._recorder.has_news and self._commits.due():
            self._publish()
        self._serving.beat(self._sample_lead)
        parts = self._source, self._publisher, self._serving
        if self._watchdog.due() and all(part.alive() for part in parts):
            systemd.notify("WATCHDOG=1")

    def _now(self) -> float:
        """The time on the samples' clock, which a source may run faster than the wall's."""
        return round(time.time() + self._sample_lead, 3)

    def _publish(self) -> None:
        results = self._recorder.release()
        self._serving.post(results, self._recorder.monitors)
        for result in results:
            self._publisher.set_state(result.exchanger, *self._store.last_result(result.exchanger))
            if self._advising and (monitor := self._recorder.monitors.get(result.exchanger)):
                self._advising.take(result, monitor)
        self._publisher.wake()
        self._check_store()

    def _do_chores(self) -> None:
        self._publisher.supervise()
        requests.answer(self._folder, self._carry_out)
        if self._models.refresh():
            self._use_models()

    def _carry_out(self, request: requests.Message) -> requests.Message:
        with systemd.long_job():
            reply = commands.carry_out(self._site, self._recorder, request)
        if request["command"] == "backfill":
            self._serving.note_backfill()
        return reply

    def _clean(self, exchanger: str, when: float, note: str) -> None:
        try:
            self._recorder.clean(exchanger, when, note)
        except FoulwatchError as error:
            _log.warning("the cleaning sent over MQTT is not recorded: %s", error)

    def _use_models(self) -> None:
        for name, monitor in self._recorder.monitors.items():
            monitor.models = self._models.bundle
            self._publisher.set_meta(name, self._models.id)
        self._recorder.set_alarm("models_unavailable", self._models.problem, self._now())

    def _check_store(self) -> None:
        failure = self._store.failure and (
            f"results cannot be stored ({self._store.failure}), and are published from memory; "
            f"make room in {self._folder.path}, or replace the disk"
        )
        self._recorder.set_alarm("store_failed", failure, self._now())

    def _check_damage(self) -> None:
        damaged = ", ".join(path.name for path in self._folder.damaged_databases())
        message = (
            f"a damaged database was set aside as {damaged}, with its stored results; "
            f"move it out of {self._folder.path} to clear this alarm"
        )
        self._recorder.set_alarm("store_corrupt", message if damaged else None, self._now())

    def _check_losses(self) -> None:
        if self._store.dropped > self._known_losses and self._loss_warnings.due():
            self._known_losses = self._store.dropped
            _log.warning(
                "%d messages in all have left the store unsent; mend the link to the broker, "
                "or raise store.keep and store.max_size",
                self._known_losses,
            )

    def _report_health(self) -> None:
        self._check_damage()
        self._check_losses()
        health = self._health()
        self._serving.set_health(health)
        before, self._condition = self._condition, condition(health)
        if self._health_messages.due() or self._condition != before:
            before, self._counts = self._counts, counts(health)
            if self._notes.due() or self._counts != before:
                self._folder.leave_note("run", health)
            self._publisher.publish_health(health)

    def _health(self) -> dict[str, Any]:
        return {
            "time": iso_time(round(time.time())),
            "version": __version__,
            "uptime_s": round(time.monotonic() - self._started),
            "models": self._models.id,
            "polling": self._source.health(),
            "mqtt": self._publisher.health() if self._site.mqtt else None,
            "backlog": {name: self._store.backlog(name) for name in self._store.consumers},
            "dropped": self._store.dropped,
            "store": self._store.health(),
            "disk": disk_health(self._folder.path),
            "clock": self._clock.health(),
        }

    def _reload(self, load: Callable[[], tuple[Site, Source]]) -> None:
        systemd.notify_reloading()
        try:
            site, source = load()
            if site.state_dir.resolve() != self._folder.path.resolve():
                raise InputError("state_dir cannot change under a running daemon; restart it")
            publisher = Publisher(site, self._store, self.request_cleaning)
            models = ActiveModels(site, fallback=self._models.bundle)
            self._recorder.save(every_monitor=True)
            with self._serving.changing_to(site):
                self._recorder.configure(site, models.bundle)
        except FoulwatchError as error:
            _log.error("not reloaded; the old site file stays in force: %s", error)
            systemd.notify("READY=1", "STATUS=not reloaded; the old site file stays in force")
            return
        self._stop_parts()
        self._site, self._source, self._publisher, self._models = site, source, publisher, models
        self._health_messages.reset()
        self._start_parts()
        _log.info("reloaded the site file")
        self._announce_ready()
