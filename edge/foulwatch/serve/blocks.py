"""Which block of registers is whose.

An exchanger keeps the block that it was first given, wherever it moves in the site file, and the
block of one that has left goes to no other. The state folder remembers both. Only
`serve.modbus.blocks` can overrule that.
"""

import contextlib
import json
import logging
import os
from pathlib import Path

from foulwatch.errors import FoulwatchError, InputError
from foulwatch.serve.registers import BLOCK
from foulwatch.site import Site
from foulwatch.site.serve import MOST_BLOCKS
from foulwatch.store.folder import StateFolder, overwrite

FORMAT_VERSION = 1

_log = logging.getLogger(__name__)


class Blocks:
    """`owners` names each block's exchanger, or holds None for one that has been given up."""

    def __init__(self, site: Site) -> None:
        self._folder = StateFolder(site.state_dir)
        self._path = site.state_dir / "registers.json"
        stated = site.serve.modbus.blocks if site.serve and site.serve.modbus else {}
        try:
            self._saved = _read(self._path)
        except FoulwatchError:
            if site.exchangers.keys() - stated.keys():
                raise
            self._saved = {}
        self.owners = _assign(site, stated, self._saved)
        self.numbers = {
            name: block for block, name in sorted(self.owners.items()) if name in site.exchangers
        }

    @property
    def moves(self) -> list[str]:
        """What the site file changes for a control system that is programmed already."""
        before = {name: block for block, name in self._saved.items()}
        moves = []
        for name, block in self.numbers.items():
            if name and before.get(name, block) != block:
                moves.append(
                    f"{name} moves from register {before[name] * BLOCK} to {block * BLOCK}"
                )
            elif (former := self._saved.get(block)) not in (name, None):
                moves.append(f"{name} takes over register {block * BLOCK} from {former}")
        return [f"{move}; change the control system to match" for move in moves]

    def save(self) -> None:
        """A disk that fails is no reason not to serve, so it only warns."""
        if self.owners == self._saved:
            return
        text = json.dumps({"version": FORMAT_VERSION, "blocks": self.owners})
        draft = self._path.with_suffix(f".{os.getpid()}")
        try:
            self._folder.create()
            overwrite(draft, text.encode(), sync=True)
            draft.replace(self._path)
            self._folder.sync()
        except (OSError, FoulwatchError):
            with contextlib.suppress(OSError):
                draft.unlink()
            _log.warning(
                "%s cannot be written, so a change of exchangers may still move the registers; "
                "fix them with serve.modbus.blocks",
                self._path,
            )


def _assign(
    site: Site, stated: dict[str, int], saved: dict[int, str | None]
) -> dict[int, str | None]:
    owners = {block: None if name in stated else name for block, name in saved.items()}
    for name, block in stated.items():
        if (holder := owners.get(block)) in site.exchangers:
            raise InputError(
                f"serve.modbus.blocks: block {block}, given to {name}, is that of {holder}; "
                f"choose another, or give {holder} a block there too"
            )
        owners[block] = name
    free = (block for block in range(MOST_BLOCKS) if block not in owners)
    for name in site.exchangers:
        if name not in owners.values():
            if (next_free := next(free, None)) is None:
                raise InputError(
                    f"serve.modbus: all {MOST_BLOCKS} blocks are taken; give {name} that of a "
                    "former exchanger under serve.modbus.blocks"
                )
            owners[next_free] = name
    return owners


def _read(path: Path) -> dict[int, str | None]:
    try:
        saved = json.loads(path.read_bytes())
        owners = {int(block): name for block, name in saved["blocks"].items()}
        is_sound = all(
            0 <= b < MOST_BLOCKS and isinstance(n, str | None) for b, n in owners.items()
        )
        if saved["version"] == FORMAT_VERSION and is_sound:
            return owners
        cause = "another release wrote it"
    except FileNotFoundError:
        return {}
    except OSError as error:
        cause = str(error.strerror)
    except (ValueError, KeyError, TypeError, AttributeError):
        cause = "it is damaged"
    raise FoulwatchError(
        f"{path}: cannot tell whose registers are whose: {cause}; restore the file, or give "
        "every exchanger its block under serve.modbus.blocks"
    )
