import math

import pytest

from streamrisk.inputs.tables.numbers import find_decimal_mark, parse_number, parse_numbers


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *(
            (cell, 1234.5)
            for cell in ("1,234.5", "1.234,5", "1\u202f234,50", "1'234.5", " $1,234.50", "1234,5 €")
        ),
        *(
            (cell, -1234.5)
            for cell in ("(1,234.5)", "$(1,234.5)", "−1234.5", "1.234,5-", "-$1234.5", "$-1234.5")
        ),
        ("12,34,567", 1234567),
        ("1.234.567", 1234567),
        ("0,125", 0.125),
        ("1234,567", 1234.567),
        ("1,5E-03", 0.0015),
        ("+.5", 0.5),
        ("USD 12", 12),
        ("１２．５", 12.5),
    ],
)
def test_a_number_that_reads_one_way(cell, value):
    assert parse_number(cell, None) == value


@pytest.mark.parametrize(
    "cell",
    [
        "5k",
        "1.2M",
        "10 MLN",
        "1,2,3",
        "12 5",
        "1.2.3",
        "--5",
        "(5",
        "(-5)",
        "inf",
        "1e999",
        "5%",
        "5²",
        "#REF!",
    ],
)
def test_what_is_not_plainly_a_number_is_refused(cell):
    values, remedies = parse_numbers(["1", cell], ".")
    assert values[0] == 1 and math.isnan(values[1])
    assert list(remedies) == [1]


def test_three_digits_after_a_mark_need_the_decimal_mark():
    assert (parse_number("1,234", "."), parse_number("1,234", ",")) == (1234, 1.234)
    with pytest.raises(ValueError, match=r"it could be 1234 or 1\.234; set decimal"):
        parse_number("1,234", None)


def test_a_number_with_the_other_mark_is_refused_not_scaled():
    with pytest.raises(ValueError, match="the decimal mark of this file"):
        parse_number("2.5", ",")


@pytest.mark.parametrize(
    ("cells", "separator", "mark"),
    [
        (["1.234", "2,5"], ";", ","),
        (["1.234", "12"], ";", None),
        (["1,234", "12"], ",", "."),
        (["1,234", "2,5"], ",", ","),
        (["1.234", "2.345", "2,5"], ",", "."),
        (["31.01.2024", "1.234"], ";", None),
    ],
)
def test_the_other_cells_tell_the_mark(cells, separator, mark):
    assert find_decimal_mark(cells, separator) == mark


def test_a_missing_value_is_not_zero():
    values, remedies = parse_numbers(["", ".", "N/A", "null", "#N/A", " - "], ".")
    assert all(map(math.isnan, values)) and not remedies
