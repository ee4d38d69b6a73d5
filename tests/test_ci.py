"""In CI, a test that lacks its data or a tool must not pass for skipped."""

import pytest

from tests.support.common import require_tool, shared_data


@pytest.mark.parametrize("need", [shared_data, require_tool])
@pytest.mark.parametrize(("ci", "outcome"), [("true", pytest.fail), ("", pytest.skip)])
def test_what_is_absent_fails_in_ci_and_skips_elsewhere(monkeypatch, need, ci, outcome):
    monkeypatch.delenv("FOULWATCH_REQUIRE_TOOLS", raising=False)
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as caught:
        need("no-such-thing")
    assert caught.type is outcome.Exception
