"""`foulwatch watch`."""

import logging
import math
import re
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from foulwatch.cli.common import console
from foulwatch.errors import InputError

if TYPE_CHECKING:
    from foulwatch.present import Display
    from foulwatch.site.mqtt import Mqtt


def command(
    site_file: Annotated[
        Path | None, typer.Argument(metavar="[SITE]", help="The site file, which names the broker.")
    ] = None,
    everyone: Annotated[
        bool, typer.Option("--all", help="Show every gateway on that broker.")
    ] = False,
    broker: Annotated[
        str | None,
        typer.Option(metavar="HOST[:PORT]", help="Instead of SITE: a broker that needs no login."),
    ] = None,
    only: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A gateway, an exchanger, or gateway/exchanger."),
    ] = None,
    seconds: Annotated[
        int | None, typer.Option(min=1, max=10**9, metavar="N", help="Stop after this long.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a line of JSON a message.")
    ] = False,
) -> None:
    """Show live what one gateway, or all on the broker, publish over MQTT.

    It only subscribes. Ctrl-C ends it. Off a terminal it prints plain lines.

    Example: `foulwatch watch site.yaml`, or `foulwatch watch --broker 127.0.0.1:1883`
    """
    from functools import partial

    from foulwatch.present.watch import lines, screen, view
    from foulwatch.present.watch.board import Board
    from foulwatch.present.watch.feed import Feed

    settings, site, display = _where(site_file, broker)
    logging.getLogger("foulwatch").addHandler(logging.NullHandler())
    board, terminal = Board(only, display), console()
    with screen.stop_signals() as stop, Feed(settings, "+" if everyone else site) as feed:
        feed.wait_until_subscribed(stop)
        deadline = time.monotonic() + (seconds or math.inf)

        def done() -> bool:
            return stop.is_set() or time.monotonic() >= deadline

        if as_json:
            screen.show_lines(feed, board, screen.json_line, done)
        elif screen.can_draw(terminal):
            screen.show_live(terminal, feed, board, partial(view.render, board), done)
        else:
            screen.show_lines(
                feed, board, lambda _, news: lines.plain_line(news, board.display), done
            )


def _where(site_file: Path | None, broker: str | None) -> tuple["Mqtt", str, "Display | None"]:
    """The broker, the level of the topics that names the gateway, and the site file's display."""
    from foulwatch.present import Display
    from foulwatch.sinks.publisher import broker_settings
    from foulwatch.site import load_site
    from foulwatch.site.mqtt import Mqtt

    if site_file and not broker:
        site = load_site(site_file)
        return broker_settings(site), site.site, Display.of(site)
    if site_file or not broker:
        raise InputError("give either a site file or --broker HOST[:PORT]")
    parts = re.fullmatch(r"([^:]+|\[.+\]):(\d+)", broker)
    keys = {"host": parts[1], "port": parts[2]} if parts else {"host": broker}
    try:
        return Mqtt.model_validate(keys), "+", None
    except ValueError:
        raise InputError(
            "--broker takes HOST or HOST:PORT, such as 127.0.0.1:1883; "
            "for TLS or a login, give a site file and --all"
        ) from None
