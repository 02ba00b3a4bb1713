from datetime import date

import pytest

from streamrisk.inputs.tables.dates import FUTURE, find_date_order, parse_date


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-15", "2024/3/15", "20240315", "15/03/2024", "3/15/2024", "15.03.2024", "15. März 2024"),
        *("15-Mar-24", "15MAR2024", "Mar 15, 2024", "Friday, March 15th 2024", "2024-Mar-15", "15 mars 2024"),
        *("2024年3月15日", "45366", "45366.0", "1710460800", "1710460800000", "3/15/2024 4:00 PM"),
        *("2024-03-15 00:00:00+09:00", "2024-03-15T23:00:00-05:00"),
    ],
)
def test_a_date_that_reads_one_way(cell):
    assert parse_date(cell, None) == date(2024, 3, 15)


@pytest.mark.parametrize(
    "cell", ["2024-02-30", "2024-03", "March 2024", "13/13/2024", "0024-03-15", "soon", "5"]
)
def test_what_is_no_date_is_refused(cell):
    with pytest.raises(ValueError, match="date"):
        parse_date(cell, None)


@pytest.mark.parametrize(
    ("cells", "order"),
    [
        (["01/02/2024", "13/02/2024"], "dmy"),
        (["01/02/2024", "01/13/2024"], "mdy"),
        (["01/02/2024", "01/03/2024"], None),
        (["01.02.2024", "01.03.2024"], "dmy"),
        (["30/01/24", "31/01/24", "01/02/24"], "dmy"),
        (["24/01/30", "24/01/31", "24/02/01"], None),
        (["99/12/30", "00/01/03"], "ymd"),
    ],
)
def test_the_whole_column_tells_the_order(cells, order):
    assert find_date_order(cells) == order


def test_two_digits_of_a_year_are_past_in_a_history_and_future_in_a_maturity():
    assert parse_date("2/15/62", "mdy").year == 1962
    assert parse_date("2/15/62", "mdy", FUTURE).year == 2062
