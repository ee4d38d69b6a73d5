"""The gateway itself: its models, its broker, its servers, its disk and its clock."""

import ctypes
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress

from foulwatch.commissioning.inspection import Finding, Inspection, Status
from foulwatch.errors import FoulwatchError
from foulwatch.inference.registry import load_active
from foulwatch.records import iso_time
from foulwatch.serve.listener import bind
from foulwatch.serve.servers import Servers
from foulwatch.sinks.check import probe
from foulwatch.sinks.topics import topic
from foulwatch.store.folder import StateFolder

_LEAST_FREE = 10e6
_EARLIEST = 1_767_225_600.0  # 2026-01-01: this program did not exist before
_CLOCK_SLACK = 60.0
_TIME_ERROR = 5  # what adjtimex(2) returns for a clock that nothing keeps right
_NTP_FIX = "name a time server, and run `timedatectl set-ntp true`"


def check_models(inspection: Inspection) -> Iterator[Finding]:
    site = inspection.site
    try:
        bundle = load_active(site.state_dir, site.backend)
    except FoulwatchError as error:
        yield _failure("models", error)
    else:
        message = f"bundle {bundle.id} passes its self-test on {bundle.backend}"
        yield Finding("pass", "models", "", message)


def check_broker(inspection: Inspection) -> Iterator[Finding]:
    site = inspection.site
    if site.mqtt is None:
        if site.serve is None:
            fix = "`foulwatch run` needs one, or `serve`; add mqtt: {host: 127.0.0.1, port: 1883}"
            yield Finding("warn", "broker", "", "none is named", fix)
        return
    try:
        warnings = probe(site)
    except FoulwatchError as error:
        yield _failure("broker", error)
    else:
        message = f"{site.mqtt.address} took a message on {topic(site.site, 'check')}"
        if not warnings:
            yield Finding("pass", "broker", "", message)
        for warning in warnings:
            cause, _, fix = warning.partition("; ")
            yield Finding("warn", "broker", "", cause, fix)


def check_servers(inspection: Inspection) -> Iterator[Finding]:
    if inspection.site.serve is None:
        return
    try:
        servers = Servers(inspection.site)
    except FoulwatchError as error:
        yield _failure("serve", error)
        return
    for served, listener in servers.listeners.items():
        if inspection.daemon.running:  # the port is, or will be, its own
            yield Finding("pass", "serve", "", f"{served}; not tried, as the daemon runs")
            continue
        try:
            bind(listener.key, listener.address).close()
        except FoulwatchError as error:
            yield _failure("serve", error)
        else:
            yield Finding("pass", "serve", "", f"the port is free for {served}")
    for message in servers.warnings:
        cause, _, fix = message.partition("; ")
        yield Finding("warn", "serve", "", cause, fix)


def check_disk(inspection: Inspection) -> Iterator[Finding]:
    site = inspection.site
    folder = site.state_dir.absolute()
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    elsewhere = "set state_dir to a folder that the daemon's user can write"
    if not os.path.isdir(existing):  # noqa: PTH112 (Path.is_dir raises when access is denied)
        yield Finding("fail", "disk", "", f"{existing} is no folder", elsewhere)
    elif os.statvfs(existing).f_flag & os.ST_RDONLY:
        yield Finding("fail", "disk", "", f"{existing} is on a read-only disk", elsewhere)
    elif not os.access(existing, os.W_OK | os.X_OK):
        status: Status = "warn" if existing == folder else "fail"
        fix = f"check again as the daemon's user, or {elsewhere}"
        yield Finding(status, "disk", "", f"this user cannot write {existing}", fix)
    elif problem := inspection.daemon.store_problem:
        yield _failure("disk", problem)
    else:
        yield _space(inspection, shutil.disk_usage(existing).free)


def _space(inspection: Inspection, free: int) -> Finding:
    folder, cap, used = inspection.site.state_dir, inspection.site.store.max_size, 0
    with suppress(OSError):
        used = StateFolder(folder).database.stat().st_size
    message = f"{free / 1e6:,.0f} MB free for {folder}, whose store may grow to {cap / 1e6:,.0f} MB"
    if free < min(_LEAST_FREE, cap):
        return Finding("fail", "disk", "", message, "free some space, or move state_dir")
    if free + used < cap:
        return Finding("warn", "disk", "", message, "free some space, or lower store.max_size")
    return Finding("pass", "disk", "", message)


def check_clock(inspection: Inspection) -> Iterator[Finding]:
    now = time.time()
    shown = iso_time(round(now))
    past = {f"the last result of {n}": r.time for n, r in inspection.daemon.results.items()}
    for name, exchanger in inspection.site.exchangers.items():
        past[f"last_cleaned of {name}"] = exchanger.last_cleaned or 0.0
    what, latest = max(past.items(), key=lambda item: item[1])
    if now < _EARLIEST:
        yield Finding("fail", "clock", "", f"{shown} is in the past", _NTP_FIX)
    elif latest > now + _CLOCK_SLACK:
        message = f"{shown}, which is before {what}, {iso_time(round(latest))}"
        yield Finding("warn", "clock", "", message, "set the clock, or correct that time's zone")
    elif _unsynchronised():
        yield Finding("warn", "clock", "", f"{shown}, kept by no time server", _NTP_FIX)
    else:
        yield Finding("pass", "clock", "", shown)


def _unsynchronised() -> bool:
    """The kernel knows, whichever time service runs. A request of zeros changes nothing."""
    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    return adjtimex is not None and adjtimex(ctypes.create_string_buffer(512)) == _TIME_ERROR


def _failure(check: str, error: object) -> Finding:
    cause, _, fix = str(error).removeprefix(f"{check} ").partition("; ")
    return Finding("fail", check, "", cause, fix or None)
