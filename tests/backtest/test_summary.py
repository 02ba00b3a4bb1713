import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm
from sklearn.metrics import mean_pinball_loss

from streamrisk.backtest.capital import charge
from streamrisk.backtest.series import collect
from streamrisk.backtest.summary import summarize
from streamrisk.settings.measure import MeasureSettings
from tests.support.backtests import flags, records, with_exceptions

MEASURES = [
    MeasureSettings(name="var99"),
    MeasureSettings(name="rival"),
    MeasureSettings(name="timid"),
    MeasureSettings(name="var95", confidence=0.95),
    MeasureSettings(name="es975", kind="es", confidence=0.975),
    MeasureSettings(name="stressed", method="historical", stressed=True),
]
NORMAL_PNL = np.random.default_rng(9).standard_normal(2000)


def only(made):
    (summary,) = summarize(made, MEASURES)
    return summary


def by_measure(made):
    return {summary["measure"]: summary for summary in summarize(made, MEASURES)}


def verdicts(summary):
    return {name: test["verdict"] for name, test in summary["tests"].items()}


def test_documented_fields():
    summary = only(with_exceptions(1043, range(57, 57 * 18, 17), measure="var95"))
    head = {key: summary[key] for key in ("book", "measure", "days", "exceptions", "zone")}
    assert head == {"book": "firm", "measure": "var95", "days": 1043, "exceptions": 57, "zone": "green"}
    assert summary["tests"]["kupiec"] == {
        "statistic": pytest.approx(0.46147, abs=5e-6),
        "p_value": pytest.approx(0.49694, abs=5e-6),
        "verdict": "pass",
        "finding": "a plausible number",
    }
    assert summary["tests"]["independence"]["finding"] == "exceptions avoid each other"


def test_order_of_records_changes_nothing():
    made = with_exceptions(300, [5, 6, 200], book="a/b") + with_exceptions(300, [7], book="a-c")
    made += with_exceptions(300, [9]) + with_exceptions(300, [], book="a")
    shuffled = [made[index] for index in np.random.default_rng(1).permutation(len(made))]
    assert summarize(iter(shuffled), MEASURES) == summarize(made, MEASURES)
    assert [summary["book"] for summary in summarize(made, MEASURES)] == ["firm", "a", "a/b", "a-c"]


@pytest.mark.parametrize("exceptions", [[], range(99)])
def test_short_sample_neither_passes_nor_fails(exceptions):
    summary = only(with_exceptions(99, exceptions, measure="es975", var=90.0, model_pnl=1.0))
    assert set(verdicts(summary).values()) == {"too_short"}
    assert (summary["zone"], summary["latest"]["zone"], summary["rank"]) == (None, None, None)


def test_high_confidence_needs_a_longer_sample():
    (summary,) = summarize(with_exceptions(999, []), [MeasureSettings(name="var99", confidence=0.999)])
    assert verdicts(summary)["kupiec"] == "too_short"


@pytest.mark.parametrize(
    ("exceptions", "finding", "zone"),
    [([], "too few exceptions", "green"), (range(500), "too many exceptions", "red")],
)
def test_extreme_samples_fail_on_their_own_side(exceptions, finding, zone):
    summary = only(with_exceptions(500, exceptions))
    assert (summary["tests"]["kupiec"]["finding"], summary["zone"]) == (finding, zone)
    assert verdicts(summary)["independence"] == "not_applicable"


def test_runs_of_exceptions_fail_independence():
    summary = only(with_exceptions(1000, range(400, 410)))
    assert verdicts(summary)["kupiec"] == "pass"
    assert summary["tests"]["independence"]["finding"] == "exceptions come in runs"


def test_book_with_nothing_at_risk_is_not_called_too_cautious():
    summary = only(records(np.zeros(500), 0.0, measure="es975", var=0.0, model_pnl=0.0))
    assert set(verdicts(summary).values()) == {"not_applicable"}


def test_day_without_forecast_or_pnl_is_an_exception():
    pnl, forecast = np.full(250, 1.0), np.full(250, 100.0)
    pnl[:2] = forecast[100:103] = np.nan
    summary = only(records(pnl, forecast, complete=~flags(250, range(7))))
    assert (summary["exceptions"], summary["missing_days"], summary["incomplete_days"]) == (5, 5, 7)
    assert summary["zone"] == "yellow"
    assert summary["quantile_loss"] == pytest.approx(0.01 * 101)


def test_backfilled_day_is_no_actual_exception_and_the_greater_count_stands():
    backfilled = flags(250, range(200))
    actual = np.where(backfilled, np.nan, np.where(flags(250, range(210, 216)), -500, 0))
    summary = only(with_exceptions(250, [3], actual_pnl=actual, backfilled=backfilled))
    counts = [summary[key] for key in ("hypothetical_exceptions", "actual_exceptions", "exceptions")]
    assert counts == [1, 6, 6]
    assert (summary["backfilled_days"], summary["missing_days"]) == (200, 0)
    assert summary["latest"]["multiplier"] == 3.5


def test_latest_window_forgets_on_the_251st_day():
    assert only(with_exceptions(260, range(5, 15)))["latest"]["hypothetical_exceptions"] == 5


def test_rolling_count_equals_a_plain_loop():
    actual = np.random.default_rng(2).standard_normal(2000)
    made = records(NORMAL_PNL, 1.85, actual_pnl=actual)
    windows = [made[max(end - 250, 0) : end] for end in range(1, 2001)]
    expected = [
        max(sum(day.hypothetical_exception for day in days), sum(day.actual_exception for day in days))
        for days in windows
    ]
    (series,) = collect(made, MEASURES).books["firm"]
    assert series.rolling_exceptions().tolist() == expected
    assert 0 < series.red_share() == np.mean(np.array(expected[249:]) >= 10) < 1


@pytest.mark.parametrize(("scale", "verdict"), [(1.0, "pass"), (0.75, "fail")])
def test_es_is_judged_on_the_size_of_the_tail(scale, verdict):
    var = norm.ppf(0.975)
    summary = only(records(NORMAL_PNL, scale * norm.pdf(var) / 0.025, measure="es975", var=var))
    assert (verdicts(summary)["kupiec"], verdicts(summary)["acerbi_szekely"]) == ("pass", verdict)


@pytest.mark.parametrize(("noise", "verdict"), [(0.1, "pass"), (0.85, "warning"), (3, "fail")])
def test_attribution_judges_the_latest_250_days(noise, verdict):
    model = (NORMAL_PNL + noise * np.random.default_rng(3).standard_normal(2000)) / math.hypot(1, noise)
    model[:-250] = 0
    assert verdicts(only(records(NORMAL_PNL, 2.3, model_pnl=model)))["pnl_attribution"] == verdict


def test_true_quantile_ranks_first_among_measures_of_its_confidence():
    forecasts = {"rival": 1.9, "var99": norm.ppf(0.99), "timid": 6.0, "var95": norm.ppf(0.95)}
    found = by_measure(
        day for name, var in forecasts.items() for day in records(NORMAL_PNL, var, measure=name)
    )
    assert [found[name]["rank"] for name in forecasts] == [2, 1, 3, None]
    expected = mean_pinball_loss(NORMAL_PNL, np.full(2000, -1.9), alpha=0.01)
    assert found["rival"]["quantile_loss"] == pytest.approx(expected)


def test_measure_gains_no_rank_by_missing_the_crash():
    pnl = np.where(flags(400, [10]), -1000, NORMAL_PNL[:400])
    absent = np.where(flags(400, [10]), np.nan, 6.0)
    found = by_measure(records(pnl, 2.3) + records(pnl, absent, measure="timid"))
    assert (found["var99"]["rank"], found["timid"]["rank"]) == (1, 2)


def ending_with(latest, mean):
    """250 ten-day figures whose last 60 have this mean."""
    return np.array([1e9] * 190 + [(60 * mean - latest) / 59] * 59 + [latest])


def test_published_capital():
    var, stressed = ending_with(451, 413) / math.sqrt(10), ending_with(995, 1106) / math.sqrt(10)
    found = by_measure(records(np.ones(250), var) + records(np.ones(250), stressed, measure="stressed"))
    assert found["var99"]["capital"]["total"] == pytest.approx(4557)
    assert found["stressed"]["capital"] is None


def test_latest_var_stands_where_it_is_above_the_multiplied_mean():
    assert charge(ending_with(5000, 413), 3).amount == 5000


def test_capital_uses_the_multiplier_that_the_backtest_earns():
    made = with_exceptions(250, range(7)) + records(np.ones(250), 300.0, measure="stressed")
    assert by_measure(made)["var99"]["capital"]["total"] == pytest.approx(3.65 * 400 * math.sqrt(10))


@pytest.mark.parametrize(
    ("days", "stressed", "reason"),
    [
        (249, [300.0] * 249, "250 days"),
        (250, [], "no stressed"),
        (250, [300.0] * 249 + [np.nan], "stressed lacks a forecast"),
        (250, [300.0] * 200, "stressed lacks a forecast"),
    ],
)
def test_capital_is_null_with_its_reason_where_a_part_is_lacking(days, stressed, reason):
    made = with_exceptions(days, []) + records(np.ones(len(stressed)), stressed, measure="stressed")
    capital = by_measure(made)["var99"]["capital"]
    assert capital["total"] is None
    assert reason in capital["reason"]


figures = st.sampled_from([np.nan, 0.0, 1.0, -1.0, 1e-9, 1e15, -1e15])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(figures, figures, figures), min_size=1, max_size=4), st.sampled_from([1, 2, 260]))
def test_any_record_gives_strict_json(pattern, days):
    pnl, forecast, other = np.resize(pattern, (days, 3)).T
    made = records(pnl, forecast, model_pnl=other) + records(pnl, other, measure="stressed")
    summaries = summarize(made + records(pnl, forecast, measure="es975", var=other), MEASURES)
    assert json.loads(json.dumps(summaries, allow_nan=False)) == summaries
    assert all(summary["tests"]["kupiec"]["p_value"] is not None for summary in summaries)
