import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from streamrisk.inputs.events.chunk import UNTIMED
from streamrisk.inputs.events.timestamps import LATEST_NS, TimeReader

NEW_YORK = "America/New_York"
MOMENT = 1_381_156_200_120_000_000


@pytest.mark.parametrize(
    "value",
    [
        "2013-10-07T14:30:00.120Z",
        "2013-10-07t14:30:00.12z",
        "2013-10-07 14:30:00,120 UTC",
        "2013-10-07T16:30:00.120000000+02:00",
        "2013-10-07 09:30:00.120 -0500",
        "2013-10-07T10:30:00.120",
        "20131007T143000.12Z",
        " 2013-10-07T14:30:00.1200000001234Z ",
        1381156200.12,
        1381156200120,
        1381156200120.0,
        1381156200120000,
        1381156200120000000,
        "1381156200.12",
        "1381156200120",
        "1381156200120000000",
    ],
)
def test_every_form_gives_the_same_time_alone_and_in_a_column(value):
    reader = TimeReader(NEW_YORK)
    assert reader.read(value) == MOMENT
    assert reader.read_column([value] * 40).tolist() == [MOMENT] * 40


@pytest.mark.parametrize(
    "value",
    [
        *("", "noon", "07/10/2013 14:30:00", "2013-02-30T00:00:00Z", "2013-10-07T14:30:61Z", "14:30:00"),
        *("0001-01-01T00:00:00Z", "2013-10-07T14:30.5Z", "2013-10-07T14:30:00 EST", "٢٠١٣-10-07"),
        *(0, -1381156200, 20131007, True, None, float("nan"), [1381156200]),
    ],
)
def test_what_is_not_a_time_is_refused(value):
    reader = TimeReader(NEW_YORK)
    with pytest.raises(ValueError, match="write"):
        reader.read(value)
    assert reader.read_column([value] * 40).tolist() == [UNTIMED] * 40


@pytest.mark.parametrize("value", ["9999-12-31T23:59:59Z", 10**30, 1e300, 99_999_999_999, "9" * 19])
def test_a_time_beyond_64_bits_does_not_wrap_round(value):
    reader = TimeReader(NEW_YORK)
    assert {reader.read(value), *reader.read_column([value] * 40).tolist()} == {LATEST_NS}


@pytest.mark.parametrize("start", ["2013-03-10T05:00Z", "2013-11-03T07:00Z"])
def test_local_times_follow_the_change_of_clocks(start):
    moments = [datetime.fromisoformat(start) + timedelta(seconds=37.001 * step) for step in range(400)]
    local = [moment.astimezone(ZoneInfo(NEW_YORK)).replace(tzinfo=None).isoformat() for moment in moments]
    assert TimeReader(NEW_YORK).read_column(local).tolist() == [pd.Timestamp(each).value for each in moments]


def test_a_local_time_that_occurs_twice_is_the_first():
    assert TimeReader(NEW_YORK).read("2013-11-03 01:30") == pd.Timestamp("2013-11-03T05:30Z").value


def test_a_column_with_trimmed_fractions_agrees_with_pandas():
    rng = random.Random(1)
    texts = [
        f"2013-10-07T14:{index // 50:02}:{index % 50:02}.{rng.randrange(1, 10 ** rng.randint(1, 9))}"
        + rng.choice(["Z", "+01:00", "-0330"])
        for index in range(3000)
    ]
    assert TimeReader(NEW_YORK).read_column(texts).tolist() == [pd.Timestamp(text).value for text in texts]


@pytest.mark.parametrize("seed", range(60))
def test_a_damaged_column_reads_as_its_values_do_one_by_one(seed):
    rng = random.Random(seed)
    spell = rng.choice(
        [
            lambda seconds: datetime.fromtimestamp(seconds, UTC).isoformat(),
            lambda seconds: datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S"),
            lambda seconds: f"{seconds:.3f}",
            lambda seconds: f"{seconds * 1e3:.3f}",
            lambda seconds: str(int(seconds * 1e9)),
            lambda seconds: seconds * rng.choice([1, 1e3, 1e6]),
            lambda seconds: rng.choice([int(seconds), int(seconds * 1e6), seconds, None, str(seconds)]),
        ]
    )
    values = [spell(1381156200 + index * rng.random()) for index in range(200)]
    for row in rng.sample(range(200), 60):
        if isinstance(text := values[row], str):
            place = rng.randrange(len(text))
            values[row] = text[:place] + rng.choice([*"0169:.,+-Z \n\0é", ""]) + text[place + 1 :]
    reader = TimeReader(NEW_YORK)
    assert reader.read_column(values).tolist() == [reader.read_column([value])[0] for value in values]
