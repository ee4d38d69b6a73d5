"""OPC UA through asyncua, read-only.

session (one connection: login, reads and browsing), values (which values to believe),
feed (one server's thread).
"""

from importlib.util import find_spec

from foulwatch.errors import InputError

if find_spec("asyncua") is None:
    raise InputError(
        "OPC UA needs the extra foulwatch[opcua]; run `pip install '.[opcua]'` in the foulwatch "
        "source folder"
    )
