import json
import sys

import numpy as np
import pandas as pd
import pytest

from streamrisk.backtest.files import write_backtest
from streamrisk.cli.main import main
from streamrisk.settings.root import Settings
from tests.support.backtests import weekdays, with_exceptions
from tests.support.commands import lines, streamrisk

DAYS = weekdays(900, "2006-01-02")
CONFIG = 'history = "history.csv"\npositions = "positions.csv"\n'
FILES = ["backtest-es.jsonl", "backtest.jsonl", "report.html", "summary.json"]


@pytest.fixture(autouse=True)
def closes(tmp_path, monkeypatch):
    returns = np.random.default_rng(12).normal(0.001, 0.01, (len(DAYS), 2))
    table = pd.DataFrame(50 * np.cumprod(1 + returns, axis=0), index=DAYS, columns=["A", "B"])
    table.to_csv(tmp_path / "history.csv", index_label="date")
    (tmp_path / "positions.csv").write_text("book,symbol,quantity\n[bold]x:smile:,A,1000\nshort,B,-500\n")
    (tmp_path / "risk.toml").write_text(CONFIG)
    monkeypatch.chdir(tmp_path)
    return table


@pytest.fixture
def backtest(monkeypatch, capsys):
    def run(*options, out="out"):
        monkeypatch.setattr(sys, "argv", ["streamrisk", "backtest", "risk.toml", "--out", out, *options])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


def test_files_and_terminal_agree(backtest, tmp_path):
    status, printed = backtest()
    assert status == 0
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == FILES
    var, es = lines(tmp_path / "out/backtest.jsonl"), lines(tmp_path / "out/backtest-es.jsonl")
    assert ({row["measure"] for row in var}, {row["measure"] for row in es}) == ({"var99"}, {"es975"})
    assert all(row["forecast"] > 0 for row in var + es)

    summaries = json.loads((tmp_path / "out/summary.json").read_text())
    assert len(summaries) == 6
    table = [row.split()[-6:-4] for row in printed.replace("too ", "too-").splitlines()]
    for summary in summaries:
        own = [
            row for row in var + es if (row["book"], row["measure"]) == (summary["book"], summary["measure"])
        ]
        assert summary["days"] == len(own)
        assert summary["exceptions"] == sum(row["hypothetical_exception"] for row in own)
        assert [summary["measure"], str(summary["exceptions"])] in table
        assert summary["book"] in printed


def test_filled_days_are_noted_in_the_terminal_and_the_report(backtest, tmp_path, closes):
    closes.loc[DAYS[700], "A"] = np.nan
    closes.to_csv(tmp_path / "history.csv", index_label="date")
    status, printed = backtest("--from", str(DAYS[695]), "--to", str(DAYS[705]))
    assert status == 0
    assert "carrying the last close forward" in printed
    assert "carrying the last close forward" in (tmp_path / "out/report.html").read_text()


def test_start_without_enough_history_is_explained(backtest, tmp_path):
    (tmp_path / "risk.toml").write_text(CONFIG + '[[measure]]\nname = "h"\nmethod = "historical"')
    status, printed = backtest("--from", "1990-01-01", "--to", str(DAYS[150]))
    (summary, *_) = json.loads((tmp_path / "out/summary.json").read_text())
    assert status == 0
    assert 0 < summary["missing_days"] <= summary["exceptions"]
    assert "leave more history before --from" in " ".join(printed.split())


def test_range_includes_both_ends_and_a_short_one_says_so(backtest, tmp_path):
    status, printed = backtest("--from", "2008-09-13", "--to", "2008-09-17")
    dates = sorted({row["date"] for row in lines(tmp_path / "out/backtest.jsonl")})
    assert (status, dates) == (0, ["2008-09-15", "2008-09-16", "2008-09-17"])
    assert "too short" in printed


@pytest.mark.parametrize("hold", ["quantities", "values"])
def test_hold_chooses_what_stays_constant(backtest, tmp_path, closes, hold):
    backtest("--from", str(DAYS[600]), "--to", str(DAYS[600]), "--hold", hold)
    (record,) = (row for row in lines(tmp_path / "out/backtest.jsonl") if row["book"] == "short")
    value = -500 * closes.B.iloc[599 if hold == "quantities" else -1]
    assert record["hypothetical_pnl"] == pytest.approx(value * closes.B.pct_change().iloc[600])
    assert f"holding the {hold}" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--from", "2009-01-01", "--to", "2008-01-01"], "--from 2009-01-01 is after --to 2008-01-01"),
        (["--from", "15/09/2008"], "write it like 2008-09-15"),
        (["--to", "2008-02-30"], "'2008-02-30' is not a date"),
        (["--from", "2030-01-01"], str(DAYS[-1])),
        (["--to", "1990-01-01"], str(DAYS[-1])),
        (["--from", "2008-09-13", "--to", "2008-09-14"], "2008-09-13"),
        (["--hold", "weights"], "quantities"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(backtest, tmp_path, options, words):
    status, printed = backtest(*options)
    assert status == 2
    assert words in printed
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ('history = "history.csv"', "no position to backtest"),
        (CONFIG + '[[measure]]\nname = "ten"\nhorizon_days = 10', "horizon_days = 1"),
    ],
)
def test_config_with_nothing_to_backtest_is_refused(backtest, tmp_path, config, words):
    (tmp_path / "risk.toml").write_text(config)
    status, printed = backtest()
    assert status == 2
    assert words in printed


def test_out_that_is_a_file_is_refused(backtest):
    status, printed = backtest(out="positions.csv")
    assert status == 2
    assert "--out positions.csv" in printed


def test_interrupted_run_leaves_the_earlier_files_whole(tmp_path):
    def interrupted():
        yield from with_exceptions(5, [])
        raise KeyboardInterrupt

    out = tmp_path / "out"
    write_backtest(with_exceptions(10, [1]), Settings(), out, "")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    with pytest.raises(KeyboardInterrupt):
        write_backtest(interrupted(), Settings(), out, "")
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def test_progress_bar_goes_to_standard_error_of_a_terminal(tmp_path):
    terminal = {"FORCE_COLOR": "1", "TERM": "xterm"}
    arguments = ("backtest", "risk.toml", "--out", "out", "--from", "2009-06-01")
    done = streamrisk(*arguments, cwd=tmp_path, environment=terminal, check=True)
    assert "Walking the history" in done.stderr
    assert "10/10" in done.stderr
    assert "Walking the history" not in done.stdout


def test_a_position_without_a_price_is_named(backtest, tmp_path):
    (tmp_path / "positions.csv").write_text("book,symbol,quantity\ndesk,MISSPELT,1\n")
    _, printed = backtest("--from", str(DAYS[-5]))
    assert "note: MISSPELT has no price" in printed
