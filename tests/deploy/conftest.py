"""One real bundle for this machine, built once, and scratch roots to install it under."""

import pytest

from tests.support.bundles import DEPLOY, SYSTEM_PYTHON, build_bundle, open_scratch, version_of
from tests.support.common import require_tool


@pytest.fixture(scope="session")
def installer_modules():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(DEPLOY)
        yield


@pytest.fixture(scope="session")
def bundle(installer_modules):
    from installer.package import this_platform

    require_tool("systemd-sysusers")
    with open_scratch() as folder:
        yield build_bundle(folder, this_platform()[0], version_of(require_tool(SYSTEM_PYTHON)))


@pytest.fixture
def scratch():
    with open_scratch() as folder:
        yield folder
