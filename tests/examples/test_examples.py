import json

import pytest

from examples import calibration, crises
from streamrisk.wording import percent
from tests.support.requirements import ROOT

MANUAL = (ROOT / "docs/backtesting.md").read_text()


def test_filtered_passes_kupiec_on_real_stocks_where_normal_fails():
    normal, filtered = calibration.calibrate(["normal", "filtered"])
    assert filtered.verdicts["kupiec"].total() == 20
    assert filtered.verdicts["kupiec"]["pass"] >= 18
    assert filtered.exception_rate == pytest.approx(0.01, abs=0.001)
    assert normal.verdicts["kupiec"]["pass"] <= 2

    for found in normal, filtered:
        assert (
            f"| `{found.measure}` | {percent(found.exception_rate)} | {found.passing('kupiec')} |" in MANUAL
        )


def test_crises_example_shows_both_years(tmp_path, capsys):
    crises.main(tmp_path)
    rows = capsys.readouterr().out.split("2008  2020\n")[1].splitlines()[:-1]
    exceptions = {name: [int(count) for count in counts] for name, *counts in map(str.split, rows)}
    assert exceptions["historical"][0] >= 10 > exceptions["filtered"][0]
    assert exceptions["historical"][1] >= 10 > exceptions["filtered"][1]
    for name, (in_2008, in_2020) in exceptions.items():
        assert f"| `{name}` | {in_2008} | {in_2020} |" in MANUAL
    assert json.loads((tmp_path / "summary.json").read_text())[0]["capital"]["total"] > 0
