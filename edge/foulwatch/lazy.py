"""Spares the daemon modules that a library imports, and never uses for us."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import ModuleType
from typing import Any


@contextmanager
def deferred(name: str, *functions: str) -> Iterator[None]:
    """What imports `name` within gets a stand-in, which loads the module when it is first used.
    Its `functions` may be imported by name, and then load it when they are called."""
    if name in sys.modules:
        yield
        return

    def load(attribute: str) -> Any:
        if sys.modules.get(name) is stand_in and not attribute.startswith("__"):
            del sys.modules[name]
        return object.__getattribute__(importlib.import_module(name), attribute)

    def call(function: str, /, *arguments: object, **keywords: object) -> object:
        return load(function)(*arguments, **keywords)

    stand_in = sys.modules[name] = ModuleType(name)
    vars(stand_in)["__getattr__"] = load
    for function in functions:
        vars(stand_in)[function] = partial(call, function)
    package, _, last = name.rpartition(".")
    if package:  # until the module itself takes its place there
        setattr(importlib.import_module(package), last, stand_in)
    try:
        yield
    finally:
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]
