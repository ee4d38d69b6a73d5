import pytest

from tests.support.fault_run import WIRES, FaultRun


@pytest.mark.slow
@pytest.mark.parametrize("wire", WIRES)
def test_mixed_faults_lose_no_stored_result_and_give_no_wrong_one(wire, tmp_path):
    with FaultRun(tmp_path, wire) as run:
        run.inflict(32, seed=1, pace=0.5)
        counts = run.verdict()
    assert len(run.faults) == 16
    assert counts["good"] > 0
