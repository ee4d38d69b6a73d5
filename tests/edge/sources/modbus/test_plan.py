import pytest
from hypothesis import given
from hypothesis import strategies as st

from foulwatch.errors import InputError
from foulwatch.site import parse_site
from foulwatch.site.devices import Device
from foulwatch.sources.modbus.plan import Span, plan_requests
from foulwatch.sources.poller import Poller
from foulwatch_sim import mixed_map, site_document, to_yaml
from tests.support.modbus import PLANT

PLC = "127.0.0.1:5020"

spans = st.builds(
    lambda table, address, size: Span(table, min(address, 65536 - size), size),
    st.sampled_from(["holding", "input"]),
    st.one_of(st.integers(0, 300), st.integers(65400, 65535), st.integers(0, 65535)),
    st.sampled_from([1, 2, 4]),
)
devices = st.builds(
    Device,
    tcp=st.just(PLC),
    merge=st.booleans(),
    max_registers=st.integers(1, 125),
    max_gap=st.integers(0, 123),
)


def memory(span):
    """Each register holds its own address."""
    return b"".join(address.to_bytes(2) for address in range(span.address, span.end))


@given(st.lists(spans, max_size=80), devices)
def test_the_plan_reads_every_signal_once_and_whole(wanted, device):
    requests = plan_requests(wanted, device)
    assert sorted(part for request in requests for part in request.parts) == sorted(set(wanted))
    for request in requests:
        assert request.cut(memory(request.span)) == {part: memory(part) for part in request.parts}
        assert {part.table for part in request.parts} == {request.span.table}


@given(st.lists(spans, max_size=80), devices)
def test_the_plan_keeps_the_devices_limits(wanted, device):
    for span, parts in plan_requests(wanted, device):
        assert 0 <= span.address < span.end <= 65536
        assert len(parts) == 1 or (device.merge and span.size <= device.max_registers)
        used = {address for part in parts for address in range(part.address, part.end)}
        picture = "".join("x" if n in used else " " for n in range(span.address, span.end))
        assert picture == picture.strip()
        assert " " * (device.max_gap + 1) not in picture


def test_neighbours_share_a_request_up_to_the_protocols_limit():
    wanted = [Span("holding", 2 * n, 2) for n in range(100)]
    assert [r.span.size for r in plan_requests(wanted, Device(tcp=PLC))] == [124, 76]


@pytest.mark.parametrize(
    ("device", "signal", "message"),
    [
        ({}, {"address": 400101}, "table: holding, address: 100"),
        ({}, {"address": 65535}, "a float32 can start at 65534 at most"),
        ({}, {"address": None}, "hot_in: to read it live, add address"),
        ({}, {"type": "int16", "sentinels": [99999]}, "give the raw value"),
        ({}, {"range": [0, 150]}, "give both"),
        ({}, {"scale": 0}, "this would hide the reading"),
        ({"tcp": "http://plc"}, {}, "is no host and port"),
        ({"serial": "/dev/ttyUSB0"}, {}, "give one of tcp"),
        ({"baud": 9600}, {}, "set this in the converter itself"),
        ({"framer": "rtu"}, {}, "give both the same framer"),
        ({"framer": "rtu", "unit_id": 0}, {}, "no device answers to 0"),
    ],
)
def test_a_map_that_cannot_be_polled_is_refused_with_the_fix(device, signal, message):
    document = site_document(PLANT, device={"tcp": PLC}, registers=mixed_map(PLANT))
    document["devices"]["plc"] |= device
    document["exchangers"]["phe2"]["signals"]["hot_in"] = {
        "unit": "degC",
        "device": "plc",
        "address": 10,
        **signal,
    }
    with pytest.raises(InputError, match=message):
        Poller(parse_site(to_yaml(document)))
