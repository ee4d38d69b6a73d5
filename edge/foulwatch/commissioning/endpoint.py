"""A device named on the command line, in the site file's terms."""

from pydantic import ValidationError

from foulwatch.errors import InputError
from foulwatch.site.devices import Device


def endpoint_key(endpoint: str) -> str:
    """`serial` for a path, and `tcp` for a host and port."""
    return "serial" if endpoint.startswith(("/", ".", "~")) else "tcp"


def device_from_options(endpoint: str, **options: object) -> Device:
    given = {key: value for key, value in options.items() if value is not None}
    try:
        return Device.model_validate({endpoint_key(endpoint): endpoint, **given})
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error")
        key = str(next(iter(first["loc"] or getattr(cause, "key", ())), ""))
        name = f"--{key.replace('_', '-')}" if key in options else "ENDPOINT"
        message = cause or first["msg"].replace("Input should", "the value must")
        raise InputError(f"{name}: {message}") from None
