"""The servers that one site file asks for, put together."""

import logging
from collections.abc import Callable

from foulwatch.serve.blocks import Blocks
from foulwatch.serve.board import Board
from foulwatch.serve.listener import Listener
from foulwatch.site import Site

_IN_THE_CLEAR = "the page's password crosses the network unencrypted; add serve.http.tls"

_log = logging.getLogger(__name__)


class Servers:
    """Making one reads the password, the certificate and the blocks, and changes nothing."""

    def __init__(self, site: Site) -> None:
        self.board = Board(site)
        self.listeners: dict[str, Listener] = {}  # by what each serves, and where
        self._blocks: Blocks | None = None
        self._stop_reading: Callable[[], None] = lambda: None
        self.warnings: list[str] = []
        # Each is imported only if it is asked for.
        if site.serve and (http := site.serve.http):
            from foulwatch.serve.page import Page
            from foulwatch.serve.web import Web

            page = Page(self.board)
            web, self._stop_reading = Web(http, self.board, page.answer), page.close
            self.listeners[f"the page and metrics at {http.url}"] = web.listener
            if http.has_password and not (http.tls or http.listen.is_loopback):
                self.warnings.append(_IN_THE_CLEAR)
        if site.serve and (modbus := site.serve.modbus):
            from foulwatch.serve.modbus import Registers

            self._blocks = Blocks(site)
            self.warnings += self._blocks.moves
            registers = Registers(modbus, self.board, self._blocks)
            self.listeners[f"Modbus registers on {modbus.listen}"] = registers.listener

    def open(self) -> None:
        for listener in self.listeners.values():
            listener.open()

    def confirm(self) -> None:
        """This site file is now in force."""
        if self._blocks:
            self._blocks.save()
        for warning in self.warnings:
            _log.warning("%s", warning)
        for served in self.listeners:
            _log.info("serving %s", served)

    def close(self) -> None:
        for listener in self.listeners.values():
            listener.close()
        self._stop_reading()

    def alive(self) -> bool:
        return all(listener.alive() for listener in self.listeners.values())
