"""`foulwatch demo`, as a user runs it."""

import re
import signal
import socket
import time

import pytest

from foulwatch.site import parse_site
from foulwatch_sim import Devices, TcpServer, plain_map, simulate, site_file
from foulwatch_sim.demo.story import FastForward, heater
from tests.support.common import wait_for
from tests.support.mqtt import Subscriber
from tests.support.serving import get
from tests.support.terminal import Running


def broker_port(demo):
    demo.wait_for("foulwatch/#")
    return int(re.search(r"-p (\d+)", demo.output)[1])


def test_off_a_terminal_it_tells_the_whole_story_in_plain_lines(tmp_path):
    env = {"TMPDIR": str(tmp_path), "PYTHONPROFILEIMPORTTIME": "1"}
    with Running("demo", "--seconds", 1, env=env) as demo:
        assert demo.finish() == 0
    story = ["forecast closes in", "ALARM: ", "Clean now", "stopped", "CLEANING: "]
    assert re.search(".*".join(story), demo.output, re.DOTALL), demo.output
    stamps = re.findall(r"^(\d+ \w+ \d+, [\d:]+) UTC", demo.output, re.MULTILINE)
    times = [time.strptime(stamp, "%d %b %Y, %H:%M:%S") for stamp in stamps]
    assert len(times) > 10 and times == sorted(times)
    assert "\x1b" not in demo.output
    assert not re.search(r"\| +torch$", demo.output, re.MULTILINE)
    assert list(tmp_path.iterdir()) == []


def test_on_a_terminal_the_last_frame_shows_the_cleaning():
    with Running("demo", "--seconds", 5, size=(80, 24)) as demo:
        assert demo.finish() == 0
    last_frame = demo.output.rpartition("\x1b[?1049l")[2]
    assert "sugar-mill/phe2" in last_frame
    assert "cycle 2" in last_frame
    assert "limit" in last_frame


@pytest.mark.parametrize("ending", ["ctrl-c", signal.SIGTERM, signal.SIGKILL])
def test_an_outsider_can_subscribe_and_nothing_outlives_an_interruption(tmp_path, ending):
    with Running("demo", "--seconds", 600, env={"TMPDIR": str(tmp_path)}) as demo:
        port = broker_port(demo)
        with Subscriber(port, "foulwatch/#") as outsider:
            wait_for(lambda: outsider.json("foulwatch/sugar-mill/phe2/state"), "a state")
        page = "127.0.0.1", int(re.search(r"http://127.0.0.1:(\d+)/", demo.output)[1])
        assert "phe2" in get(page).text
        state = outsider.json("foulwatch/sugar-mill/phe2/state")[0]
        assert state["models"] and 350 < state["readings"]["hot_in"] < 420
        with pytest.raises(ConnectionRefusedError):  # bound to one address, not to all
            socket.create_connection(("127.0.0.2", port))
        if ending == "ctrl-c":
            demo.press_ctrl_c()
        else:
            demo.process.send_signal(ending)
        status = demo.finish()
    if ending != signal.SIGKILL:
        assert status == 0
        assert list(tmp_path.iterdir()) == []


def test_far_behind_its_deadline_the_source_still_gives_true_rows_to_the_end():
    plant = heater()
    rows, devices = list(simulate(plant))[:50], Devices(plain_map(plant))
    samples = []
    with TcpServer(devices) as server:
        site = parse_site(site_file(plant, device=server.device))
        source = FastForward(site, devices, rows, deadline=time.monotonic() - 100)
        source.start()

        def reached_the_end():
            samples.extend(sample for _, sample in source.samples(0.1))
            return samples and samples[-1].time == rows[-1].time

        wait_for(reached_the_end, "the last row")
        source.stop()
    assert [sample.time for sample in samples] == [row.time for row in (*rows[::4], rows[-1])]
    assert samples[0].values == pytest.approx(rows[0].readings)
