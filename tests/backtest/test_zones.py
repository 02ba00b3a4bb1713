import subprocess
import sys

import pytest
import vartests

from streamrisk.backtest.zones import status, zone, zone_starts

BASEL = [
    *[(count, "green", 3.0, 1.5) for count in range(5)],
    (5, "yellow", 3.40, 1.70),
    (6, "yellow", 3.50, 1.76),
    (7, "yellow", 3.65, 1.83),
    (8, "yellow", 3.75, 1.88),
    (9, "yellow", 3.85, 1.92),
    (10, "red", 4.0, 2.0),
    (250, "red", 4.0, 2.0),
]


@pytest.mark.parametrize(("count", "colour", "multiplier", "frtb_multiplier"), BASEL)
def test_basel_table(count, colour, multiplier, frtb_multiplier):
    found = status("firm", "var99", 0.99, 250, 0, count, 0)
    assert (found.zone, found.multiplier, found.frtb_multiplier) == (colour, multiplier, frtb_multiplier)


def test_the_greater_count_stands():
    assert status("firm", "var99", 0.99, 250, 0, 2, 7).multiplier == 3.65
    assert status("firm", "var99", 0.99, 250, 0, 7, 2).multiplier == 3.65


@pytest.mark.parametrize(
    ("confidence", "days", "count", "passes"),
    [
        (0.99, 250, 12, True),
        (0.99, 250, 13, False),
        (0.975, 250, 30, True),
        (0.975, 250, 31, False),
        (0.99, 200, 12, None),
        (0.99, 200, 13, False),
        (0.95, 250, 0, None),
    ],
)
def test_desk_thresholds(confidence, days, count, passes):
    assert status("firm", "m", confidence, days, 0, count, 0).desk_passes is passes


@pytest.mark.parametrize("days", [100, 251, 1043, 8000])
@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.975, 0.99, 0.999])
def test_other_samples_follow_the_binomial_distribution_of_vartests(days, confidence):
    def at_most(count):
        test = vartests.binomial_test(x=count, n=days, risk_conf_level=confidence, alternative="less")
        return test["p-value"]

    for start, probability in zip(zone_starts(days, confidence), (0.95, 0.9999), strict=True):
        assert at_most(start - 1) < probability <= at_most(start)


@pytest.mark.parametrize(("days", "confidence"), [(0, 0.99), (3, 0.99), (99, 0.99), (250, 0.9999)])
def test_short_sample_has_no_zone(days, confidence):
    assert zone(days, 0, confidence) is None
    assert zone(days, days, confidence) is None


def test_multipliers_need_a_full_window_at_99_percent():
    for found in status("firm", "m", 0.99, 249, 0, 1, 1), status("firm", "m", 0.975, 250, 0, 1, 1):
        assert (found.zone, found.multiplier, found.frtb_multiplier) == ("green", None, None)


def test_the_live_path_imports_nothing_heavy():
    code = (
        "import sys, streamrisk.backtest.zones; print({'scipy.stats', 'pandas', 'plotly'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
