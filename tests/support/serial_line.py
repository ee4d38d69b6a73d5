"""A serial line made of two pseudo-terminals, joined by socat."""

import subprocess

from tests.support.common import require_tool, wait_for


class SerialLine:
    """`with SerialLine(tmp_path) as line`: serve on `line.device_end`, poll `line.master_end`."""

    def __init__(self, folder):
        self.device_end, self.master_end = folder / "tty-device", folder / "tty-master"
        self._socat = require_tool("socat")
        self._process = None

    def plug(self):
        """Makes both ends appear. A SerialServer counts a connection when it has reopened."""
        ends = self.device_end, self.master_end
        self._process = subprocess.Popen(
            [self._socat, *(f"pty,raw,echo=0,link={end.name}" for end in ends)],
            cwd=self.device_end.parent,
        )
        wait_for(lambda: all(end.exists() for end in ends), "socat to make the line")

    def unplug(self):
        """As when a USB adapter is pulled: open ports fail, and the paths vanish."""
        if self._process is not None:
            # The links go first: the system may give the freed terminals to another test at once.
            self.device_end.unlink(missing_ok=True)
            self.master_end.unlink(missing_ok=True)
            self._process.kill()
            self._process.wait()
            self._process = None

    def __enter__(self):
        self.plug()
        return self

    def __exit__(self, *_):
        self.unplug()
