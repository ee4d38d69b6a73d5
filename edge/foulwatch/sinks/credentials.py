"""The password and certificates. Files are read for each connection, so they can be renewed."""

import os
import ssl
from pathlib import Path
from typing import NoReturn

from foulwatch.errors import InputError
from foulwatch.site.mqtt import Broker, Login, Tls
from foulwatch.site.serve import HttpServer

_MAX_PASSWORD_BYTES = 65_535


def check_credentials(settings: Broker) -> None:
    read_password(settings)
    if settings.tls:
        tls_context(settings.tls)


def read_password(settings: Login | HttpServer, section: str = "mqtt") -> str | None:
    # The keys' values stay out of the messages: one may be the password, entered by mistake.
    if settings.password_env:
        source = f"the environment variable that {section}.password_env names"
        raw = os.fsencode(os.environ.get(settings.password_env, ""))
    elif settings.password_file:
        source = f"the file that {section}.password_file names"
        try:
            with settings.password_file.open("rb") as file:
                raw = file.read(_MAX_PASSWORD_BYTES + 1)
        except OSError as error:
            raise InputError(
                f"cannot read {source}: {error.strerror}; correct the path or its permissions"
            ) from None
    else:
        return None
    try:
        password = raw.decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        password = ""
    if not password or len(raw) > _MAX_PASSWORD_BYTES:
        raise InputError(f"{source} holds no password; put it there alone, as UTF-8 text")
    return password


def tls_context(tls: Tls) -> ssl.SSLContext:
    require_readable("mqtt.tls.ca", tls.ca)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if tls.alpn:
        context.set_alpn_protocols([tls.alpn])
    if not tls.verify:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    elif not tls.ca:
        context.load_default_certs()
    else:
        try:
            context.load_verify_locations(tls.ca)
        except ssl.SSLError:
            raise InputError(f"mqtt.tls.ca: {tls.ca} holds no certificate; use PEM") from None
    if tls.cert:
        load_certificate(context, tls.cert, tls.key, "mqtt.tls")
    return context


def load_certificate(context: ssl.SSLContext, cert: Path, key: Path | None, section: str) -> None:
    def refuse_passphrase() -> NoReturn:
        # OpenSSL would otherwise wait for one at the terminal.
        raise InputError(f"{section}.key has a passphrase; remove it with `openssl pkey`")

    require_readable(f"{section}.cert", cert)
    require_readable(f"{section}.key", key)
    try:
        context.load_cert_chain(cert, key, password=refuse_passphrase)
    except ssl.SSLError:
        raise InputError(
            f"{section}.cert: {cert} and its key do not load; both must be PEM, "
            f"and {section}.key must be the key of this certificate"
        ) from None


def require_readable(key: str, path: Path | None) -> None:
    try:
        if path:
            path.open("rb").close()
    except OSError as error:
        raise InputError(
            f"{key}: cannot read {path}: {error.strerror}; correct the path or its permissions"
        ) from None
