import pytest
from pydantic import ValidationError

from streamrisk.settings.curve import CurveSettings, tenor_years
from streamrisk.settings.stress import StressSettings


@pytest.mark.parametrize(
    ("tenor", "years"), [("1D", 1 / 365), ("2w", 14 / 365), ("6M", 0.5), ("1.5 Mo", 0.125), ("10 Yr", 10)]
)
def test_tenors(tenor, years):
    assert tenor_years(tenor) == pytest.approx(years)


@pytest.mark.parametrize("tenor", ["", "5", "Y", "0Y", "-1Y", "101Y", "1Y6M", "five years"])
def test_what_is_not_a_tenor_is_refused_with_an_example(tenor):
    with pytest.raises(ValidationError, match=r'is not a tenor.*"6M"'):
        CurveSettings(points={tenor: "R"})


def test_two_spellings_of_one_tenor_are_refused():
    with pytest.raises(ValidationError, match='"12M" and "1Y" are the same tenor'):
        CurveSettings(points={"12M": "A", "1Y": "B"})


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({}, "give shocks"),
        ({"from": "2008-09-12"}, "give both from and to"),
        ({"shocks": {"SPX": -0.2}, "from": "2008-09-12", "to": "2008-10-10"}, "not both"),
        ({"from": "2008-10-10", "to": "2008-10-10"}, "make from earlier than to"),
        ({"shocks": {"SPX": float("nan")}}, "finite"),
    ],
)
def test_a_stress_is_one_scenario(keys, remedy):
    with pytest.raises(ValidationError, match=remedy):
        StressSettings.model_validate({"name": "s", **keys})
