"""What a user or a subscriber can name. Both releases run this code."""

import json
import re

import typer

from foulwatch.cli import build_app
from foulwatch.site import load_site
from tests.released import states
from tests.support.common import run_cli, wait_for
from tests.support.gateway import Scripted, running
from tests.support.mqtt import Mosquitto, Subscriber


def commands(command=None, name="foulwatch"):
    """Each command's flags, and its arguments by their place."""
    command = command or typer.main.get_command(build_app())
    flags = [flag for p in command.params for flag in (*p.opts, *p.secondary_opts)]
    arguments = sum(not flag.startswith("-") for flag in flags)
    found = {name: [f for f in flags if f[0] == "-"] + [f"argument {n}" for n in range(arguments)]}
    for child_name, child in getattr(command, "commands", {}).items():
        found |= commands(child, f"{name} {child_name}")
    return found


def outputs(folder):
    """The columns of each CSV, and the fields of each command's JSON."""
    states.unpack("sensor-fault", folder)

    def printed(*args):
        done = run_cli(*args, cwd=folder)
        assert done.stdout, done.stderr
        return done.stdout

    log = printed("history", "site.yaml")
    (folder / "log.csv").write_text(log)
    replayed = printed("replay", "site.yaml", "log.csv", "--out", "results.csv", "--json")
    tables = {
        "history": log,
        "history --events": printed("history", "site.yaml", "--events"),
        "replay --out": (folder / "results.csv").read_text(),
    }
    documents = {
        "replay --json": replayed,
        "status --json": printed("status", "site.yaml", "--json"),
        "cleaned --json": printed("cleaned", "site.yaml", "--at", "2026-06-01T06:00Z", "--json"),
    }
    columns = {name: text.partition("\n")[0].split(",") for name, text in tables.items()}
    return columns | {name: sorted(_fields(json.loads(text))) for name, text in documents.items()}


def topics(folder):
    """Each topic that a daemon with every output switched on sends, with its fields."""
    states.unpack("backlog", folder)
    path = folder / "site.yaml"
    with Mosquitto(folder) as broker, Subscriber(broker.port) as subscriber:
        outputs = f"port: {broker.port}, values: true, commands: true, sparkplug: {{group: works}}"
        path.write_text(re.sub("port: 1883", outputs, path.read_text()))
        then = states.recorded("backlog")
        last = f'"seq":{then["results"][-1]["seq"]},'.encode()
        with running(load_site(path), Scripted(states.samples(then["samples"]))):
            history = "foulwatch/+/+/history"
            wait_for(lambda: last in b"".join(subscriber.payloads(history)), "the last result")
            for topic in ("foulwatch/+/health", "foulwatch/+/+/state", "spBv1.0/+/DDATA/#"):
                wait_for(lambda topic=topic: subscriber.on(topic), topic)
        wait_for(lambda: subscriber.on("spBv1.0/+/NDEATH/#"), "the death certificate")
        wait_for(lambda: b"offline" in subscriber.payloads("foulwatch/+/status"), "the farewell")
    found = {}
    for topic, payload, *_ in subscriber.messages:
        fields = found.setdefault(topic, set())
        if payload.startswith(b"{"):
            fields |= _fields(json.loads(payload))
        elif "BIRTH" in topic:
            fields |= _metric_names(payload)
    return {topic: sorted(fields) for topic, fields in sorted(found.items())}


def _metric_names(payload):
    """A metric is field 2 of the payload, and opens with its name as field 1."""
    starts = re.finditer(rb"\x12[\x80-\xff]?[\x00-\x7f]\x0a([\x01-\x40])(?=[A-Za-z])", payload)
    return {payload[m.end() : m.end() + m[1][0]].decode() for m in starts}


def _fields(value, prefix=""):
    if isinstance(value, list):
        return {field for item in value for field in _fields(item, prefix)}
    if not isinstance(value, dict):
        return set()
    inner = (_fields(item, f"{prefix}{key}.") for key, item in value.items())
    return {prefix + key for key in value}.union(*inner)
