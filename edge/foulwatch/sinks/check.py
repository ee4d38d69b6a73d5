"""The broker's test for `foulwatch check`."""

import contextlib
import os

from foulwatch.errors import FoulwatchError
from foulwatch.sinks.connection import BrokerError, Connection, Message, connect
from foulwatch.sinks.publisher import broker_settings, client_id
from foulwatch.sinks.topics import topic
from foulwatch.site import Site

_RESULT_BYTES = 1500
_ANSWER_SECONDS = 10.0


def probe(site: Site) -> None:
    """Connects and publishes, or raises with the fix.

    It has its own client id and topic, and no will, so a running daemon is not disturbed.
    """
    settings = broker_settings(site)
    identity = f"{client_id(site, settings)}-check-{os.urandom(3).hex()}"
    message = Message(topic(site.site, "check"), b'{"check":true}'.ljust(_RESULT_BYTES))
    try:
        with contextlib.closing(connect(settings, identity)) as connection:
            refusal = _refusal(connection, message)
            connection.disconnect()
    except BrokerError as error:
        raise FoulwatchError(f"broker {settings.address}: {error}") from None
    if refusal:
        raise FoulwatchError(
            f"broker {settings.address}: it refused a message on {message.topic}: {refusal}; let "
            f"this user publish to {topic(site.site, '#')}, and allow messages of 16 kB"
        )


def _refusal(connection: Connection, message: Message) -> str | None:
    if not connection.fits(message):
        return "too large"
    try:
        connection.publish(message)
        connection.wait_until(lambda: connection.acks, _ANSWER_SECONDS)
    except BrokerError as error:
        return str(error)
    _, code = connection.acks[0]
    return str(code).lower() if code.is_failure else None
