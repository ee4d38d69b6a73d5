"""Follows docs/commissioning.md word for word, but for its two port numbers."""

import os
import re
import signal
import subprocess
import sysconfig
from contextlib import ExitStack, suppress

import pytest

from tests.support.common import ROOT, free_port, require_tool, wait_for
from tests.support.mqtt import strict_json

GUIDE = ROOT / "docs" / "commissioning.md"
WORD, FIGURE = r"\b[0-9A-F]{4}(?![\w.])", r"[-+]?\d[\d.,]*(?:e[-+]\d+)?\*?"


def steps(text):
    """Each command of the console blocks, with the lines that the guide shows below it."""
    for block in re.findall(r"```console\n(.*?)```", text, re.S):
        for step in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.M)[1:]:
            command, *shown = step.splitlines()
            yield command, [line for line in shown if line.strip(" …")]


def pattern_of(line):
    """Figures, register words and spacing may differ, and … stands for anything."""
    pieces = re.split(rf"(…|\s+|{WORD}|{FIGURE})", line.strip())
    return "".join(
        re.escape(piece) if index % 2 == 0 else {"…": ".*", "": r"\s+"}.get(piece.strip(), r"\S+")
        for index, piece in enumerate(pieces)
    )


def end(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def follow(command, shown, folder, stack):
    """The command's output, once it has ended or, in the background, shown what the guide does."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"], "/usr/sbin"])
    log = folder / f"output-{len(list(folder.glob('output-*')))}"
    with log.open("w") as output:
        process = subprocess.Popen(
            ["bash", "-c", command.removesuffix("&")],
            cwd=folder,
            env=os.environ | {"PATH": path, "COLUMNS": "100"},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    stack.callback(end, process)

    def absent():
        return [line for line in shown if not re.search(pattern_of(line), log.read_text())]

    in_background = command.endswith("&")
    wait_for(lambda: process.poll() is not None or (in_background and not absent()), command, 300)
    status = None if in_background else int(any(line.startswith("fail") for line in shown))
    assert (absent(), process.poll()) == ([], status), f"{command}\n{log.read_text()}"
    return log.read_text()


@pytest.mark.slow
def test_the_guide_ends_with_a_subscriber_receiving_a_forecast(tmp_path):
    require_tool("mosquitto")
    require_tool("mosquitto_sub")
    text = GUIDE.read_text().replace("5020", str(free_port())).replace("1884", str(free_port()))
    with ExitStack() as stack:
        outputs = [follow(command, shown, tmp_path, stack) for command, shown in steps(text)]
    result = strict_json(outputs[-1])
    assert result["quality"] == "good"
    assert result["forecast"] == "lstm"
    assert 0 < result["time_to_clean_low_h"] < result["time_to_clean_h"] < 30 * 24
    assert result["time_to_clean_h"] < result["time_to_clean_high_h"]
