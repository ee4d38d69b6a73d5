"""Keeps the daemon on the model bundle that is installed."""

import contextlib
import logging

from foulwatch.inference.bundle import Bundle, load_bundle, shipped_folder
from foulwatch.inference.manifest import BundleError
from foulwatch.inference.registry import active_stamp, load_active
from foulwatch.site import Site

_log = logging.getLogger(__name__)


class ActiveModels:
    """`bundle` is the best one to be had; `problem` says why it is not the installed one."""

    def __init__(self, site: Site, fallback: Bundle | None = None) -> None:
        self._site = site
        self.bundle = fallback
        self.problem: str | None = None
        self._load()

    @property
    def id(self) -> str | None:
        return self.bundle.id if self.bundle else None

    def refresh(self) -> bool:
        """Follows an install or a rollback. Returns whether there was one."""
        if active_stamp(self._site.state_dir) == self._stamp:
            return False
        self._load()
        return True

    def _load(self) -> None:
        self._stamp = active_stamp(self._site.state_dir)
        try:
            self.bundle = load_active(self._site.state_dir, self._site.backend)
        except BundleError as error:
            if self.bundle is None:
                with contextlib.suppress(BundleError):
                    self.bundle = load_bundle(shipped_folder(), self._site.backend)
            instead = f"bundle {self.id}" if self.bundle else "the heat balance and the trend"
            self.problem = f"{error} (going on with {instead})"
        else:
            self.problem = None
            _log.info("models %s, on %s", self.bundle.id, self.bundle.backend)
