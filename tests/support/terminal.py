"""A command that is still running, on a pipe or on a terminal of a given size."""

import contextlib
import fcntl
import os
import pty
import signal
import struct
import subprocess
import termios
import threading

from tests.support.common import FOULWATCH, wait_for


class Running:
    """`foulwatch ARGS` in a process group of its own; `size` is (columns, rows)."""

    def __init__(self, *args, size=None, env=None):
        self._reader, writer = pty.openpty() if size else os.pipe()
        if size:
            fcntl.ioctl(writer, termios.TIOCSWINSZ, struct.pack("4H", size[1], size[0], 0, 0))
        inherited = {
            name: value
            for name, value in os.environ.items()
            if name not in ("COLUMNS", "LINES", "NO_COLOR", "FORCE_COLOR")
        }
        self.process = subprocess.Popen(
            [*FOULWATCH, *map(str, args)],
            stdin=subprocess.DEVNULL,
            stdout=writer,
            stderr=writer,
            env=inherited | {"TERM": "xterm", "PYTHONUTF8": "1"} | (env or {}),
            start_new_session=True,
        )
        os.close(writer)
        self._chunks = []
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def _read(self):
        with contextlib.suppress(OSError):
            while chunk := os.read(self._reader, 65536):
                self._chunks.append(chunk)
        os.close(self._reader)

    @property
    def output(self):
        return b"".join(self._chunks).decode(errors="replace")

    def wait_for(self, text):
        wait_for(lambda: text in self.output or not self._thread.is_alive(), repr(text), 300)
        assert text in self.output, self.output

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def finish(self):
        """The exit status, once no process holds the output open."""
        status = self.process.wait(600)
        wait_for(lambda: not self._thread.is_alive(), "every child to end")
        assert "Traceback" not in self.output, self.output
        return status

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
