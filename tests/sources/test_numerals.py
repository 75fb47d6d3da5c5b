import pyarrow as pa
import pytest

from pipeline.sources.tabular.numerals import Notation, NumeralError, parse, shown_mark


@pytest.mark.parametrize(
    ("cells", "usual", "values"),
    [
        (["1.5", " 2 ", "+3", "1E3", ".5", "", "N/A"], ".", [1.5, 2, 3, 1000, 0.5, None, None]),
        (["1,234", "12"], ".", [1234, 12]),
        (["1,234", "0,5"], ".", [1.234, 0.5]),
        (["1.234", "12"], ",", [1234, 12]),
        (["1.234", "1.234,5"], None, [1234, 1234.5]),
        (["1,234", "1,234,567"], None, [1234, 1234567]),
        (["0.123", "1.234"], None, [0.123, 1.234]),
        (["1\N{NO-BREAK SPACE}234,5", "1'000"], None, [1234.5, 1000]),
        (["1\N{NO-BREAK SPACE}000,125"], None, [1000.125]),
        (["1 000.125", "1'000.125"], ",", [1000.125, 1000.125]),
        (["$2,500,000", "-$5", "\N{MINUS SIGN}82.39"], ".", [2_500_000, -5, -82.39]),
    ],
)
def test_numbers_are_read_as_meant(cells, usual, values):
    assert parse(pa.array(cells), Notation(usual)).to_pylist() == values


@pytest.mark.parametrize(
    ("cells", "usual", "problem"),
    [
        (["7", "1.234"], None, "decimals or for thousands"),
        (["7", "1,234"], None, "decimals or for thousands"),
        (["1.5", "1,5", "2.5"], ".", "same way"),
        *((["1", bad], ".", "not a number") for bad in ["1 2", "1,23,4", "(5)", "5 t", "#7"]),
    ],
)
def test_a_doubtful_cell_is_pointed_out(cells, usual, problem):
    with pytest.raises(NumeralError, match=problem) as caught:
        parse(pa.array(cells), Notation(usual))
    assert caught.value.index == 1


def test_a_file_shows_its_mark_only_if_its_cells_agree():
    assert shown_mark(["Mobile", "1.234", "0,5"]) == ","
    assert shown_mark(["1.234", "12"]) is None
    assert shown_mark(["0.5", "0,5"]) is None
