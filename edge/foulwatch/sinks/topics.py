"""The names of the topics, and the encoding of what they carry."""

from foulwatch.store.rows import encode

__all__ = ["OFFLINE", "ONLINE", "ROOT", "encode", "topic"]

ROOT = "foulwatch"
ONLINE, OFFLINE = b"online", b"offline"


def topic(site: str, *levels: str) -> str:
    return "/".join((ROOT, site, *levels))
