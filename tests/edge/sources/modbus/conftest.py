import pytest

from tests.support.modbus import WIRES


@pytest.fixture(params=WIRES)
def wire(request):
    return request.param
