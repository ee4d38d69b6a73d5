import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foulwatch.inference.bundle import load_bundle, shipped_folder
from foulwatch.monitor import Monitor
from foulwatch.records import BALANCE_SIGNALS, Sample
from tests.support.rig import LIMIT, START, STOPPED, Run, ramp, rig_site, steady

TWO_CYCLES = [*ramp(0, 1.05, 300), *[STOPPED] * 7, *ramp(0, 0.6, 200, hot=0.9)]


@pytest.fixture(scope="module")
def models():
    return load_bundle(shipped_folder())


@pytest.mark.parametrize("clean", [{"k": "2000 W/m2K"}, None])
def test_a_restart_at_any_sample_changes_nothing(clean, models):
    site = rig_site("1800 s", clean=clean)
    plain, restarted = Monitor(site, "hx", models), Monitor(site, "hx", models)
    for n, row in enumerate(TWO_CYCLES):
        sample = Sample(START + 600 * n, row)
        assert restarted.feed(sample) == plain.feed(sample)
        restarted = Monitor(site, "hx", models, restarted.snapshot())
    assert plain.event_seq > 2


@pytest.mark.parametrize(
    ("keys", "deposit"),
    [({"area": "32 m2"}, 0.14), ({"clean": {"k": "1600 W/m2K"}}, 0.175), ({"clean": None}, 0.8)],
)
def test_a_corrected_site_file_is_no_cleaning(keys, deposit):
    run = Run()
    run.feed(ramp(0, 0.8, 400))
    run.restart(rig_site(**keys))
    last = run.feed([steady(0.8)] * 30)[-1]
    assert run.kinds("cleaning") == []
    assert last.r_f_trend / LIMIT == pytest.approx(deposit, abs=0.03)


def test_a_learned_baseline_follows_a_corrected_area():
    run = Run(rig_site(clean=None))
    run.feed(ramp(0, 0.8, 400))
    run.restart(rig_site(clean=None, area="32 m2"))
    last = run.feed([steady(0.8)] * 30)[-1]
    assert run.kinds("cleaning") == []
    assert last.k_ratio == pytest.approx(run.results[399].k_ratio, rel=0.02)


@pytest.mark.parametrize(
    ("state", "problem"),
    [
        (b"\xff", "damaged"),
        (b'{"version": 1, "seq": "x"}', "damaged"),
        (b'{"version": 9}', "version 9"),
    ],
)
def test_an_unreadable_state_is_refused(state, problem):
    with pytest.raises(ValueError, match=problem):
        Monitor(rig_site(), "hx", state=state)


@pytest.mark.parametrize("part", [None, "history", "estimate"])
def test_a_field_that_is_unknown_or_missing_is_an_error(part):
    run = Run()
    run.feed(ramp(0, 0.3, 30))
    for change in (lambda fields: fields.update(renamed=1), dict.popitem):
        saved = json.loads(run.monitor.snapshot())
        change(saved[part] if part else saved)
        with pytest.raises(ValueError, match="damaged"):
            Monitor(rig_site(), "hx", state=json.dumps(saved).encode())


def test_the_state_stays_small():
    run = Run()
    run.feed(TWO_CYCLES * 6)
    assert len(run.monitor.snapshot()) < 40_000


plausible = st.builds(steady, st.floats(-1, 5), st.floats(0.01, 8), st.floats(0.01, 8))
spoiled = st.builds(
    dict.__or__,
    plausible,
    st.dictionaries(st.sampled_from(BALANCE_SIGNALS), st.floats(), max_size=3),
)
steps = st.tuples(
    st.sampled_from([0, 1e-3, 1, 60, 3600, 3e7, -3600]),
    st.one_of(plausible, spoiled, st.sampled_from([STOPPED, {}, "record", "withdraw"])),
    st.integers(1, 6),
)
variations = st.fixed_dictionaries(
    {},
    optional={
        "clean": st.sampled_from([None, {"k": "2000 W/m2K"}, {"hot_share": 1, "flow_exponent": 0}]),
        "limit": st.just({"k_ratio": 0.7}),
        "trust": st.sampled_from(["hot", "cold"]),
        "arrangement": st.sampled_from(["parallel", "shell_and_tube", "crossflow"]),
        "hot": st.just({"fluid": "condensing"}),
    },
).filter(lambda keys: not ("hot" in keys and keys.get("trust") == "hot"))


@settings(max_examples=150)
@given(variations, st.lists(steps, max_size=25))
def test_any_input_gives_a_value_or_a_reason_in_strict_json(models, keys, script):
    run = Run(rig_site("60 s", **keys), noise=0, models=models)
    for run.spacing, row, repeats in script:
        try:
            if row == "record":
                run.events += run.monitor.record_cleaning(run.time - run.spacing)
            elif row == "withdraw":
                run.events += run.monitor.withdraw_cleaning()
        except ValueError as error:
            assert "cleaning" in str(error)
        run.feed([] if isinstance(row, str) else [row] * repeats)
    run.restart()
    for records in (run.results, run.events):
        assert [record.seq for record in records] == list(range(1, len(records) + 1))
        json.dumps([record.to_message() for record in records], allow_nan=False)
    for result in run.results:
        assert (result.quality == "bad") == (result.k_f is None)
        assert (result.quality == "good") == (not result.reasons)
        assert result.k_f is None or result.k_f > 0
        assert result.operating_h >= 0
