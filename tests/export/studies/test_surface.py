import numpy as np
import pytest
import torch

from foulwatch.inference import ort_backend
from foulwatch.inference.surface import load_surface
from foulwatch_export.studies.surface.contest import enter
from foulwatch_export.studies.surface.data import MAX_ROWS, Data
from foulwatch_export.studies.surface.screening import screen
from tests.support.common import shared_data
from tests.support.studies import (
    RIB_OPTIMUM,
    barely_trained_networks,
    is_png,
    refusal,
    rib_gain,
    rib_table,
    study,
    study_text,
    write_csv,
)

pytestmark = pytest.mark.slow

RIBS = ["--inputs", "height,pitch,Re,Pr", "--outputs", "gain"]
QUICK = ["--resamples", "5"]


def as_data(columns):
    *inputs, output = columns
    table = np.column_stack(list(columns.values()))
    return Data(inputs, [output], table[:, :-1], table[:, -1:], np.arange(len(table)))


@pytest.fixture(scope="module")
def ribs(tmp_path_factory):
    """What the fit said, its model, and the rows that were spoiled."""
    folder, (columns, planted) = tmp_path_factory.mktemp("ribs"), rib_table(seed=10)
    table, model = write_csv(folder / "ribs.csv", columns), folder / "ribs.onnx"
    return study("surface", "fit", table, *RIBS, *QUICK, "--out", model), model, planted


def test_planted_outliers_are_listed_by_line(ribs):
    found, model, planted = ribs
    dropped = {row["line"] - 2 for row in found["dropped"]}
    assert planted <= dropped
    assert len(dropped - planted) <= 1
    assert found["rows_fitted"] == 200 - len(dropped)
    assert is_png(model.with_suffix(".png"))


def test_a_network_beats_the_power_law_and_its_stated_error_is_near_the_true_one(ribs):
    found, model, _ = ribs
    errors = {kind: own["gain"]["aard_percent"] for kind, own in found["errors"].items()}
    best = errors[found["best"]]
    assert best["bootstrap"] == min(error["bootstrap"] for error in errors.values())
    assert best["bootstrap"] == pytest.approx(0.632 * best["test"] + 0.368 * best["train"])
    assert best["bootstrap"] < errors["power_law"]["bootstrap"] / 5
    fresh = as_data(rib_table(seed=11, rows=2000, outliers=0)[0])
    true_error = 100 * np.abs(load_surface(model).predict(fresh.x) / fresh.y - 1).mean()
    assert best["bootstrap"] == pytest.approx(true_error, rel=0.4)


def test_the_file_runs_in_onnx_runtime_on_the_tables_own_numbers(ribs):
    session = ort_backend.open_session(ribs[1].read_bytes())
    point = [0.05, 8, 20_000, 5]
    assert session(np.array([point], np.float32))[0, 0] == pytest.approx(rib_gain(*point), rel=0.03)


def test_the_known_optimum_is_found(ribs, tmp_path):
    found = study("surface", "optimize", ribs[1], "--maximize", "gain", "--hold", "Re=2e4,Pr=5")
    assert found["inputs"] == pytest.approx({**RIB_OPTIMUM, "Re": 2e4, "Pr": 5}, rel=0.05)
    assert found["outputs"]["gain"] == pytest.approx(rib_gain(0.06, 10, 2e4, 5), rel=0.03)
    assert (found["in_domain"], found["at_bound"], found["warnings"]) == (True, [], [])
    assert is_png(tmp_path / "optimum.png")


def test_bounds_are_kept_and_an_output_can_be_minimised(ribs):
    search = ["surface", "optimize", ribs[1], "--hold", "Re=2e4", "--hold", "pr=5,5"]
    found = study(*search, "--maximize", "gain", "--bounds", "height=0.08:0.1")
    assert found["inputs"]["height"] == pytest.approx(0.08, rel=1e-3)
    assert (found["at_bound"], found["inputs"]["Pr"]) == (["height"], 5.5)
    lowest = study(*search, "--minimize", "gain", "--bounds", "height=0.05:0.09,pitch=9:14")
    assert [lowest["inputs"][name] for name in RIB_OPTIMUM] == pytest.approx([0.09, 14], rel=0.01)


def test_a_query_outside_the_data_is_warned_of(ribs):
    held = study("surface", "optimize", ribs[1], "--maximize", "gain", "--hold", "Re=1e7,Pr=5")
    assert (held["in_domain"], held["best_in_domain"]) == (False, None)
    assert "Re = 1e+07 is outside the data" in held["warnings"][0]
    text = study_text("surface", "predict", ribs[1], "--at", "height=0.5,pitch=8,Re=2e4,Pr=5")
    assert "warning: height = 0.5 is outside the data" in text


def test_a_hole_in_the_data_is_outside_it(tmp_path):
    """The two inputs rose together, so their ranges hold corners that no row is near."""
    random = np.random.default_rng(0)
    a = np.linspace(1, 2, 25)
    b = a + random.uniform(-0.05, 0.05, 25)
    table = write_csv(tmp_path / "t.csv", {"a": a, "[b]$\\x$": b, "y": a**2 / b})
    with barely_trained_networks():
        text = study_text("surface", "fit", table, "--inputs=a,[b]$\\x$", "--outputs=y", *QUICK)
    assert "Best: power law, for a 1 to 2, [b]$\\x$ " in text
    assert "not screened for outliers" in text
    found = study("surface", "optimize", "surface.onnx", "--maximize", "y")
    assert "no row comes near" in found["warnings"][0]
    assert "no row comes near y = " in found["warnings"][1]
    safe = list(found["best_in_domain"]["inputs"].values())
    assert abs(safe[0] - safe[1]) < 0.4 < np.ptp(list(found["inputs"].values()))


@pytest.mark.parametrize(
    "table",
    [
        {"outliers": 0, "noise": 0.03},
        {"outliers": 0, "noise": 0.0},
        {"outliers": 25, "factor": 10.0},
        {"outliers": 4, "factor": 1.5, "rows": 100},
    ],
)
def test_screening_spares_sound_rows_and_finds_the_rest(table):
    columns, planted = rib_table(seed=12, **table)
    torch.manual_seed(0)
    dropped = {outlier.row for outlier in screen(as_data(columns), 10)}
    assert planted <= dropped
    assert len(dropped - planted) <= 2


def test_no_screen_keeps_every_row(tmp_path):
    table = write_csv(tmp_path / "t.csv", rib_table(seed=10)[0])
    with barely_trained_networks():
        found = study("surface", "fit", table, *RIBS, *QUICK, "--no-screen")
    assert (found["rows_fitted"], found["dropped"]) == (200, [])


def test_pure_noise_is_not_taken_for_a_law():
    random = np.random.default_rng(0)
    data = as_data({name: random.normal(size=60) for name in "abcy"})
    torch.manual_seed(0)
    errors = enter("perceptron", data, 10, 5, lambda: None).errors["y"]
    assert errors.aard_percent is None
    assert errors.test_r2 < 0.1
    assert errors.rmse.bootstrap > 0.8 * data.y.std()


def test_thinning_keeps_the_rare_rows():
    flow = np.concatenate([np.random.default_rng(0).normal(100, 1, 50_000), np.arange(20, 90, 5)])
    thinned = as_data({"flow": flow, "k": flow**0.7}).thinned()
    assert len(thinned) == MAX_ROWS
    assert np.sum(thinned.x < 90) == 14


def test_the_published_table_of_ring_ribs():
    table = shared_data("enhanced-surfaces") / "ring-ribs.csv"
    names = ["--inputs", "d/D,t/D,t/h,Pr,Re", "--outputs", "nu_ratio,friction_ratio,efficiency"]
    found = study("surface", "fit", table, *names, *QUICK)
    errors = {k: own["nu_ratio"]["aard_percent"]["test"] for k, own in found["errors"].items()}
    assert 10 < errors[found["best"]] < errors["power_law"]
    assert "dropped are at Re = 2500" in found["warnings"][0]
    assert "under half the variance of" in found["warnings"][-1]
    best = study(
        "surface", "optimize", "surface.onnx", "--maximize=nu_ratio", "--hold=Re=1e4,Pr=20"
    )
    assert 2 < best["outputs"]["nu_ratio"] < 13


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--inputs", "height"], "--inputs and --outputs"),
        (["--inputs", "hight", "--outputs", "gain"], "no column 'hight' (nearest: 'height'"),
        (["--inputs", "height,Gain", "--outputs", "gain"], "named twice"),
        (["--inputs", "height,fixed", "--outputs", "gain"], "'fixed' is the same in every row"),
        (["--inputs", "height,huge", "--outputs", "gain"], "rescale"),
        (["--inputs", "height,pitch,Re,Pr", "--outputs", "gain"], "10 usable rows"),
        ([*RIBS, "--until", "2026-01-01"], "need --site"),
        ([*RIBS, "--out", "t.csv"], "must end in .onnx"),
    ],
)
def test_a_bad_fit_is_refused_and_writes_nothing(tmp_path, options, words):
    columns = rib_table(0, rows=10, outliers=0)[0]
    columns |= {"fixed": np.ones(10), "huge": np.geomspace(1, 1e20, 10)}
    assert words in refusal("surface", "fit", write_csv(tmp_path / "t.csv", columns), *options)
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "--maximize or with --minimize"),
        (["--maximize", "Nu"], "use one of gain"),
        (["--maximize", "gain", "--hold", "Re"], "write 'Re' like height="),
        (["--maximize", "gain", "--hold", "Re=fast"], "not a number"),
        (["--maximize", "gain", "--hold", "Re=-1"], "above zero"),
        (["--maximize", "gain", "--bounds", "pitch=9:5"], "the lowest and the highest"),
        (["--maximize", "gain", "--hold", "Re=1e4", "--bounds", "Re=1:2"], "keep one"),
        (["--maximize", "gain", "--hold", "height=0.1,pitch=5,Re=1e4,Pr=2"], "every input is held"),
    ],
)
def test_a_bad_search_is_refused(ribs, options, words):
    assert words in refusal("surface", "optimize", ribs[1], *options)
