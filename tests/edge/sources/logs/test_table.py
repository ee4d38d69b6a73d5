import pytest

from foulwatch.errors import InputError
from foulwatch.sources.logs import read_table


def table_of(folder, text, names, **options):
    (path := folder / "table.csv").write_text(text, encoding="utf-16")
    return read_table(path, names, **options)


def test_named_columns_of_an_untidy_table(tmp_path):
    text = "Ribs\n\nd/D;note; RE \n0,91;a;1.500\n0,87;b;#N/A\nd/D;note;RE\n0,83;;20.000\n"
    table = table_of(tmp_path, text, ["Re", "d/D"])
    assert table.columns == {"Re": [1500, 20000], "d/D": [0.91, 0.83]}
    assert table.lines == [4, 7]
    assert "skipped 1 row without a number" in table.summary.remarks()[0]


def test_times_and_units(tmp_path):
    table = table_of(
        tmp_path, "time,wall,fluid (K)\nmin,°F,\n2,71,5\n1,70,5\n", ["wall", "fluid"], timed=True
    )
    assert (table.times, table.columns["wall"]) == ([60, 120], [70, 71])
    assert {name: unit.name for name, unit in table.units.items()} == {"wall": "degF", "fluid": "K"}


@pytest.mark.parametrize(("text", "cause"), [
    ("Rey,b\n1,2\n", "nearest: 'Rey'"),
    ("Re,Re\n1,2\n", "2 columns are named"),
    ("Re,b\nx,2\n", "no row has a number"),
    ("Re;b\n1,500;2\n", "may be 1500 or 1.500"),
    ("Re,b\n1,5,2\n", "has 3 cells"),
])  # fmt: skip
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        table_of(tmp_path, text, ["Re"])
