"""Whether each device answers, and will bear being polled as the site file has it."""

from collections.abc import Iterable, Iterator
from functools import partial

from foulwatch.commissioning.inspection import Finding, Inspection
from foulwatch.commissioning.scan import silence_advice
from foulwatch.commissioning.survey import DeviceSurvey
from foulwatch.site.devices import Device
from foulwatch.sources.modbus.link import DroppedError, MisfitError, NoAnswerError
from foulwatch.sources.poller import MAX_SKEW


def check_devices(inspection: Inspection) -> Iterator[Finding]:
    if not inspection.site.devices:
        fix = "to go live, add devices, and give each signal its device and address"
        yield Finding("warn", "device", "", "none is named, so this file is for logs only", fix)
    in_use = {point.device for point in inspection.points} | {t.device for t in inspection.tags}
    for name, device in inspection.site.devices.items():
        if name not in in_use:
            yield Finding("warn", "device", name, "no signal names it, so it is never polled")
        elif device.opcua or device.mqtt:
            yield _listened_to(name, device, inspection)
        elif name in inspection.surveys:
            yield _surveyed(name, device, inspection.surveys[name])
        else:
            yield _left_to_daemon(name, device, inspection)


def check_poll_times(inspection: Inspection) -> Iterator[Finding]:
    poll = inspection.site.poll
    for devices in inspection.endpoints:
        took = sum(survey.poll_time for n, survey in inspection.surveys.items() if n in devices)
        if took <= min(poll, MAX_SKEW):
            continue
        harm = f"poll is {poll:g} s"
        fix = "raise poll, or speed the reads up with max_gap or a higher baud rate"
        if took > MAX_SKEW:
            harm = f"readings over {MAX_SKEW:g} s apart are not combined"
            fix = "speed the reads up with max_gap or a higher baud rate, or split the line"
        endpoint = next(iter(devices.values())).endpoint
        message = f"one poll takes {took:.2g} s, but {harm}"
        if _widest_skew(inspection, devices) > MAX_SKEW:
            yield Finding("fail", "poll", endpoint, message, fix)
        elif took > inspection.site.interval:
            message += ", and some results will have no reading at all"
            yield Finding("fail", "poll", endpoint, message, f"{fix}; or raise interval")
        else:
            yield Finding("warn", "poll", endpoint, message, fix)


def _widest_skew(inspection: Inspection, devices: Iterable[str]) -> float:
    """The longest time between two readings of one exchanger, in a poll of these devices."""
    moments: dict[str, list[float]] = {}
    start = 0.0
    for name in devices:
        survey = inspection.surveys.get(name, DeviceSurvey())
        for point in inspection.points:
            if point.device == name and point.span in survey.asked_at:
                moments.setdefault(point.exchanger, []).append(start + survey.asked_at[point.span])
        start += survey.poll_time
    return max((max(own) - min(own) for own in moments.values()), default=0.0)


def _surveyed(name: str, device: Device, survey: DeviceSurvey) -> Finding:
    finding = partial(Finding, check="device", subject=name)
    if survey.failure:
        cause, _, fix = str(survey.failure).partition("; ")
        if isinstance(survey.failure, DroppedError):
            fix = fix or "it may take one connection only, which another master holds"
        elif isinstance(survey.failure, MisfitError):
            fix = fix or "look for a Modbus compatibility setting in the device"
        elif isinstance(survey.failure, NoAnswerError):
            fix = silence_advice(device, survey.late_replies, survey.link_works)
            fix += "" if survey.late_replies else "; `foulwatch scan` lists the units that answer"
        return finding("fail", message=f"{device.endpoint}: {cause}", fix=fix or None)
    answers = f"unit {device.unit_id} at {device.endpoint} answers"
    if survey.poll_error:
        message = f"{answers} single reads, but no whole poll succeeds: {survey.poll_error}"
        return finding("fail", message=message, fix="try request_pause: 50 ms, or raise timeout")
    if survey.merging:
        message = f"{answers}, but a read of several signals at once gives {survey.merging}"
        return finding("warn", message=message, fix="set merge: false, or lower max_registers")
    if survey.lost_replies:
        fix = "try request_pause: 50 ms or connect_pause: 1 s; on RS-485, check the termination"
        message = f"{answers}, but missed {survey.lost_replies} of the requests"
        return finding("warn", message=message, fix="raise timeout" if survey.late_replies else fix)
    return finding("pass", message=f"{answers}; a poll takes {survey.poll_time * 1e3:.1f} ms")


def _listened_to(name: str, device: Device, inspection: Inspection) -> Finding:
    finding = partial(Finding, check="device", subject=name)
    if failure := inspection.heard.failures.get(name):
        cause, _, fix = failure.partition("; ")
        daemon = inspection.daemon
        if daemon.running and daemon.devices.get(name, {}).get("state") == "ok":
            message = f"{device.endpoint} answers the running daemon, but not this check: {cause}"
            return finding("warn", message=message, fix=fix or None)
        return finding("fail", message=f"{device.endpoint}: {cause}", fix=fix or None)
    if device.opcua and device.opcua.username and not device.opcua.cert:
        message = f"{device.endpoint} answers, but the password goes to whoever has that address"
        return finding("warn", message=message, fix="add opcua.cert, key and server_cert")
    return finding("pass", message=f"{device.endpoint} answers")


def _left_to_daemon(name: str, device: Device, inspection: Inspection) -> Finding:
    finding = partial(Finding, check="device", subject=name)
    health = inspection.daemon.devices.get(name)
    message = f"{device.endpoint} is left to the running daemon"
    fix = "stop the daemon, and check again, to read the registers themselves"
    if health is None:
        return finding("warn", message=f"{message}, which has no word of this device", fix=fix)
    if health["state"] != "ok":
        return finding("fail", message=f"{message}, which reports: {health['last_error']}", fix=fix)
    return finding("pass", message=f"{message}, which unit {device.unit_id} answers")
