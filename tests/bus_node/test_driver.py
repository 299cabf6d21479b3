"""Which data make a driver solve again, and how often it digests them."""

import pytest
from msgspec.structs import replace

from bus_node.config import digests
from bus_node.driver import Driver
from tests.bus_node.service.harness import chain


@pytest.mark.parametrize(
    ("changes", "is_new", "digested"),
    [
        ({}, False, 1),
        ({"name": "mill"}, False, 1),
        ({"load_mw": 60}, True, 1),  # It equals 60.0, but its digest differs.
        ({"load_mw": 61.0}, True, 0),
    ],
)
def test_new_data_are_told_by_one_digest_at_most(changes, is_new, digested, monkeypatch):
    config, calls, data = chain()[2], [], digests.data
    driver, taken = Driver(config, 1), replace(config, buses=(replace(config.buses[0], **changes),))
    driver.proceed()
    before = driver.data
    monkeypatch.setattr(digests, "data", lambda config: calls.append(config) or data(config))
    assert driver.take(taken).changed == is_new
    assert len(calls) == digested
    assert driver.data == data(taken) and (driver.data != before) == is_new
    assert not driver.take(taken).changed and driver.take(taken, anyway=True).changed
