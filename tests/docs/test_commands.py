"""Types the commands of the README, the tutorial and the commissioning guide, as they stand there.

Only the port numbers are changed. What a page shows under a command must appear in its output.
"""

import csv
import os
import re
import shutil
import signal
import subprocess
import sysconfig
import time
from contextlib import ExitStack, suppress
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.support.common import ROOT, free_port, require_tool, run_cli, wait_for
from tests.support.mqtt import strict_json

README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
GUIDE = ROOT / "docs" / "commissioning.md"
# What differs from run to run: a register's word, a figure, the month, and summer time.
VARYING = (
    r"\b[0-9A-F]{4}(?![\w.])|(?<![\w-])[-+]?\d[\d.,]*(?:e[-+]\d+)?\*?"
    r"|\b(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec|CST)\b|\bseconds ago"
)
SCRIPTS = sysconfig.get_path("scripts")


def steps(text):
    """Each command of the console blocks, with the lines that the page shows below it."""
    for block in re.findall(r"```console\n(.*?)```", text, re.S):
        for step in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.M)[1:]:
            command, *shown = step.splitlines()
            yield command, [line for line in shown if line.strip(" …")]


def shell_lines(page):
    """The commands of the sh blocks, which show no output."""
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.S)
    return [line.partition(" #")[0].strip() for block in blocks for line in block.splitlines()]


def pattern_of(line):
    """Spacing and what is VARYING may differ, and … stands for anything."""
    pieces = re.split(rf"(…|\s+|{VARYING})", line.strip())
    wild = {"…": ".*", "": r"\s+", "seconds ago": r"\w+ ago", "CST": "C[SD]T"}
    return "".join(
        re.escape(piece) if index % 2 == 0 else wild.get(piece.strip(), r"\S+")
        for index, piece in enumerate(pieces)
    )


def absent(shown, output):
    return [line for line in shown if not re.search(pattern_of(line), output)]


def end(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


class Reader(ExitStack):
    """Someone at a terminal. What was left in the background ends when they leave."""

    def __init__(self, folder, environment):
        super().__init__()
        self.folder, self._logs, self._typed = folder, folder.parent, 0
        self._environment = environment | {"COLUMNS": "100"}

    def follow(self, text):
        """Each command's output, in order."""
        return [self._follow(command, shown) for command, shown in steps(text)]

    def _follow(self, command, shown):
        output = self._type(command, shown)
        deadline = time.monotonic() + 300
        while command.startswith("foulwatch status") and "NOT CURRENT" in output:
            assert time.monotonic() < deadline, output
            time.sleep(20)  # the page says to wait for the first result
            output = self._type(command, shown)
        assert absent(shown, output) == [], f"{command}\n{output}"
        if moved := re.search(r"\bcd (\S+)$", command):
            self.folder /= moved[1]
        return output

    def _type(self, command, shown):
        """The output, once the command has ended or, in the background, printed what is shown."""
        self._typed += 1
        log = self._logs / f"output-{self._typed}"
        with log.open("w") as output:
            process = subprocess.Popen(
                ["bash", "-c", command.removesuffix("&")],
                cwd=self.folder,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self.callback(end, process)
        in_background = command.endswith("&")

        def is_ready():
            has_ended = process.poll() is not None
            return has_ended or (in_background and not absent(shown, log.read_text()))

        wait_for(is_ready, command, 300)
        status = None if in_background else int(any(line.startswith("fail") for line in shown))
        assert process.poll() == status, f"{command}\n{log.read_text()}"
        return log.read_text()


@pytest.fixture
def reader(tmp_path):
    (tmp_path / "home").mkdir()
    path = os.pathsep.join([SCRIPTS, os.environ["PATH"], "/usr/sbin"])
    with Reader(tmp_path / "home", os.environ | {"PATH": path}) as reader:
        yield reader


def on_free_ports(page, *ports):
    free = {port: str(free_port()) for port in ports}
    return re.sub("|".join(ports), lambda port: free[port[0]], page.read_text("utf-8"))


def test_shown_output_may_differ_only_in_figures_and_dates():
    shown = ["E-204: Clean in 4 to 7 weeks", "  cycle  3, …; cleaned on Nov 8, 2026, 23:43 CST"]
    said = "E-204: Clean in 5 to 8 weeks\ncycle 3, after it; cleaned on May 1,\n  2027, 01:02 CDT"
    assert absent(shown, said) == []
    assert absent(shown, said.replace("weeks", "days").replace("CDT", "UTC")) == shown


@pytest.mark.slow
def test_the_tutorial_ends_with_the_forecast_that_it_shows(reader):
    text = on_free_ports(TUTORIAL, "5020", "8080")
    reader.follow(text)

    done = run_cli("status", "site.yaml", "--json", cwd=reader.folder)
    result = strict_json(done.stdout)["exchangers"]["E-204"]["result"]
    *_, truth = csv.DictReader((reader.folder / "history.csv").read_text().splitlines())
    assert (result["quality"], result["cycle"]) == ("good", 3)
    assert result["k_f"] == pytest.approx(float(truth["true_k_f"]), rel=0.02)
    assert f"true answer, which is {float(truth['true_time_to_limit_h']) / 24:.0f} days" in text
    low, high = map(int, re.search(r"Clean in (\d+) to (\d+) weeks", text).groups())
    assert result["time_to_clean_low_h"] / 168 == pytest.approx(low, abs=1)
    assert result["time_to_clean_high_h"] / 168 == pytest.approx(high, abs=1)

    with build_opener(ProxyHandler({})).open(re.search(r"<(http://.*?)>", text)[1]) as page:
        assert "E-204" in page.read().decode()
    report = (reader.folder / "report.html").read_text("utf-8")
    assert all(word in report for word in ("MMBtu/h", "$4,500", "Lube-oil cooler"))


@pytest.mark.slow
def test_the_guide_ends_with_a_subscriber_receiving_a_forecast(reader):
    require_tool("mosquitto")
    require_tool("mosquitto_sub")
    result = strict_json(reader.follow(on_free_ports(GUIDE, "5020", "1884"))[-1])
    assert result["quality"] == "good"
    assert result["forecast"] == "lstm"
    assert 0 < result["time_to_clean_low_h"] < result["time_to_clean_h"] < 30 * 24
    assert result["time_to_clean_h"] < result["time_to_clean_high_h"]


def test_the_tutorial_installs_as_the_readme_does():
    assert shell_lines(TUTORIAL) and set(shell_lines(TUTORIAL)) <= set(shell_lines(README))


@pytest.mark.slow
def test_the_readme_works_in_a_fresh_copy(tmp_path):
    """With nothing installed but what its own commands install. pip needs its index."""
    require_tool("make")
    source = tmp_path / "source"
    built = shutil.ignore_patterns(".*", "__pycache__", "env", "build", "dist", "state")
    shutil.copytree(ROOT, source, ignore=built)
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHONPATH", "MAKE"))}
    folders = [folder for folder in os.environ["PATH"].split(os.pathsep) if folder != SCRIPTS]
    environment["PATH"] = os.pathsep.join(folders)
    lines = shell_lines(README)
    assert {"make demo", "make test"} <= set(lines)
    # This very suite is `make test`, so make only says what it would do.
    script = "\n".join(line + " --dry-run" * (line == "make test") for line in lines)
    done = subprocess.run(
        ["bash", "-e", "-c", script],
        cwd=source,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=1800,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "-m pytest" in done.stdout
    assert len((source / "results.csv").read_text("utf-8").splitlines()) == 6
    assert "<svg" in (source / "report.html").read_text("utf-8")
