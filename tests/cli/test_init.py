import json
from datetime import date

import pytest

from streamrisk.cli.init import init
from streamrisk.demo.firm import build_firm
from streamrisk.errors import InputError
from streamrisk.inputs.config import load_settings
from streamrisk.inputs.reference import load_reference
from streamrisk.starter.contents import starter_files
from tests.support.commands import lines, output_in
from tests.support.tables import closes_of

EVENTS = ("ticks.csv", "trades.jsonl")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """Written years ago, since it must still run however long it has lain."""
    folder = tmp_path_factory.mktemp("project")
    for name, text in starter_files(date(2021, 3, 15)).items():
        (folder / name).write_text(text, "utf-8")
    return folder


def test_a_fresh_project_says_that_it_is_simulated_and_checks_clean(tmp_path):
    assert "simulated" in output_in(tmp_path, "init", "a new/folder")
    assert "SIMULATED" in (tmp_path / "a new/folder/risk.toml").read_text("utf-8")
    assert output_in(tmp_path, "check", "a new/folder/risk.toml").endswith("No problems.\n")


def test_the_files_read_back_as_the_simulated_firm(project):
    settings = load_settings(project / "risk.toml")
    reference, firm = load_reference(settings), build_firm(date(2021, 3, 11)).reference
    assert closes_of(reference.history) == closes_of(firm.history)
    assert (reference.positions, reference.instruments) == (firm.positions, firm.instruments)
    assert {"normal", "filtered"} <= {measure.method for measure in settings.measures}
    assert any(limit.escalate_after_ns for limit in settings.limits)


def test_report_has_every_figure_for_every_desk(project):
    snapshots = json.loads(output_in(project, "report", "risk.toml", "--json"))
    assert {"firm", "equities", "rates", "fx", "options"} <= {snapshot["book"] for snapshot in snapshots}
    assert all(snapshot["complete"] and min(snapshot["measures"].values()) > 0 for snapshot in snapshots)


def test_backtest_runs(project):
    output_in(project, "backtest", "risk.toml", "--from", "2021-02-01", "--out", "backtest")
    assert all(record["forecast"] for record in lines(project / "backtest/backtest.jsonl"))


def test_replay_and_run_see_the_same_breach_and_close(project, monkeypatch):
    monkeypatch.setenv("STREAMRISK_HTTP__LISTEN", "127.0.0.1:0")
    output_in(project, "replay", "risk.toml", *EVENTS, "--out", "replay")
    output_in(project, "run", "risk.toml", *EVENTS, "--out", "run", "--until-idle")
    closes = []
    for out in (project / "replay", project / "run"):
        alerts = lines(out / "alerts.jsonl")
        assert ("tech-var", "breach") in {(alert.get("limit"), alert["state"]) for alert in alerts}
        assert not [alert for alert in alerts if alert["kind"] == "data"]
        assert not lines(out / "rejected.jsonl")
        closes.append({row["book"]: row["pnl"] for row in lines(out / "snapshots.jsonl") if row["close"]})
    assert closes[0] and closes[1] == pytest.approx(closes[0])


def test_nothing_is_written_if_one_name_is_taken(tmp_path):
    (tmp_path / "positions.csv").write_text("mine")
    with pytest.raises(InputError, match=r"it already holds positions\.csv"):
        init(tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("positions.csv", "mine")]


def test_a_failed_write_leaves_no_half_of_a_project(tmp_path):
    (tmp_path / "ticks.csv").symlink_to(tmp_path / "nowhere")
    with pytest.raises(InputError, match="cannot be written there"):
        init(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["ticks.csv"]
