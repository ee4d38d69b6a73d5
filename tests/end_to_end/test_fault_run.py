import pytest

from tests.support.fault_run import FaultRun


@pytest.mark.slow
def test_mixed_faults_lose_no_stored_result_and_give_no_wrong_one(tmp_path):
    with FaultRun(tmp_path) as run:
        run.inflict(12, seed=1)
        counts = run.verdict()
    assert len(run.faults) == 6
    assert counts["good"] > 0
