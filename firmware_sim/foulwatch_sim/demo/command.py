"""`foulwatch demo`."""

import time
from typing import Annotated

import typer

from foulwatch.cli.common import console


def command(
    seconds: Annotated[
        int, typer.Option(min=1, max=3600, metavar="N", help="How long the story takes.")
    ] = 60,
) -> None:
    """Watch a simulated heater foul, raise its alarm and get cleaned, in a minute.

    A simulator, an MQTT broker and the real daemon run together on this machine's loopback, and
    the screen shows what a subscriber receives. It prints the address of the live page too.
    Nothing is left behind.

    Example: `foulwatch demo --seconds 30`
    """
    deadline = time.monotonic() + seconds
    from foulwatch_sim.demo.show import run_demo

    run_demo(console(), deadline)
