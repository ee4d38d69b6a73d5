"""Installs foulwatch on a gateway, with nothing but Python's standard library.

It has to load on a Python that is too old for foulwatch, in order to say so.
"""


class SetupError(Exception):
    """The message names the cause and the fix."""
