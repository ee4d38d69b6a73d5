"""The command topic and its parser."""

import contextlib
import json
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from foulwatch.sinks.commands import MAX_BYTES, parse_cleaning
from tests.support.common import wait_for
from tests.support.sinks import Gateway, make_site

NOW = datetime(2026, 10, 2, tzinfo=UTC).timestamp()
COMMAND = "foulwatch/mill/phe/command"


def cleaned(time, **more):
    return json.dumps({"command": "cleaned", "time": time, **more}).encode()


JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.just("cleaned"),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["command", "time", "x"]), inner)
    ),
    max_leaves=5,
)
ZONES = st.integers(-23 * 60, 23 * 60).map(lambda minutes: timezone(timedelta(minutes=minutes)))


@given(
    st.binary()
    | JSON_VALUES.map(lambda value: json.dumps(value).encode())
    | st.text("0123456789-:TZ+.W ").map(cleaned)
    | st.datetimes(timezones=ZONES).map(lambda moment: cleaned(moment.isoformat()))
)
def test_any_payload_gives_a_plausible_time_or_a_reason(payload):
    with contextlib.suppress(ValueError):
        time, _ = parse_cleaning(payload, NOW)
        assert datetime(2000, 1, 1, tzinfo=UTC).timestamp() <= time <= NOW + 300
        assert json.loads(payload).keys() - {"note"} == {"command", "time"}


@given(st.integers(1_000_000_000, int(NOW)), ZONES)
def test_a_time_in_any_zone_is_read_exactly(seconds, zone):
    assert parse_cleaning(cleaned(datetime.fromtimestamp(seconds, zone).isoformat()), NOW) == (
        seconds,
        "",
    )


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "not JSON"),
        (b"cleaned", "not JSON"),
        (b"\xff\xfe", "not JSON"),
        (b"[" * MAX_BYTES, "not JSON"),
        (b'{"command": "cleaned"}', "not a known"),
        (b'[["command", "cleaned"], ["time", "2026-10-01T06:00:00Z"]]', "not a known"),
        (b'{"command":"x","command":"cleaned","time":"2026-10-01T06:00:00Z"}', "not a known"),
        (cleaned("2026-10-01T06:00:00Z", undo=True), "not a known"),
        (cleaned(1_790_000_000), "not a known"),
        (cleaned("yesterday"), "not ISO"),
        (cleaned("2026-10-01T06:00:00"), "no zone"),
        (cleaned("2026-10-03T06:00:00Z"), "future"),
        (cleaned("1970-01-01T00:00:00Z"), "before 2000"),
        (cleaned("2026-10-01T06:00:00Z") + b" " * MAX_BYTES, "over 1536"),
        (cleaned("2026-10-01T06:00:00Z", note=7), "not a known"),
        (cleaned("2026-10-01T06:00:00Z", note="я" * 201), "over 200 characters"),
        (cleaned("2026-10-01T06:00:00Z", note="\x1b[2J"), "cannot be printed"),
        (cleaned("2026-10-01T06:00:00Z", note="\ud800"), "cannot be printed"),
    ],
)
def test_a_malformed_command_is_refused_with_its_reason(payload, reason):
    with pytest.raises(ValueError, match=reason):
        parse_cleaning(payload, NOW)


def test_only_a_fresh_well_formed_command_records_a_cleaning(tmp_path, broker, subscriber):
    subscriber.publish(COMMAND, cleaned("2020-01-01T00:00:00Z"), retain=True)
    with Gateway(make_site(tmp_path, broker.port, "commands: true")) as gateway:
        wait_for(lambda: subscriber.on("foulwatch/mill/status"), "online")
        subscriber.publish(COMMAND, cleaned("2020-01-02T00:00:00Z"), retain=True)
        subscriber.publish(COMMAND, b"{")
        subscriber.publish(COMMAND, cleaned("2020-01-03T00:00:00Z") + b" " * MAX_BYTES)
        subscriber.publish(COMMAND, b" " * 5_000_000)  # the broker withholds this one
        subscriber.publish("foulwatch/mill/other/command", cleaned("2020-01-04T00:00:00Z"))
        subscriber.publish(COMMAND, cleaned("2020-01-05T00:00:00Z", note="я" * 200))
        subscriber.publish(COMMAND, cleaned("2020-01-05T03:00:00+03:00", note="я" * 200))
        wait_for(lambda: "repeats" in str(gateway.health()["commands"]), "the last command")
        assert gateway.health()["commands"]["ignored"] == 6
        assert gateway.health()["connects"] == 1
    assert gateway.cleanings == [("phe", datetime(2020, 1, 5, tzinfo=UTC).timestamp(), "я" * 200)]


def test_commands_are_off_by_default(tmp_path, broker, subscriber):
    with Gateway(make_site(tmp_path, broker.port)) as gateway:
        wait_for(lambda: subscriber.on("foulwatch/mill/status"), "online")
        subscriber.publish(COMMAND, cleaned("2020-01-05T00:00:00Z"))
        gateway.result()
        wait_for(gateway.delivered, "a round trip")
    assert gateway.cleanings == []
