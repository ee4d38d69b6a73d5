"""Failures that reach the user as one message and an exit status, never as a traceback."""


class FoulwatchError(Exception):
    """The work could not be done. The message names the cause and the fix."""

    exit_status = 1


class InputError(FoulwatchError):
    """Bad usage, site file or log."""

    exit_status = 2
