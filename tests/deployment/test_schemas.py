"""The published schemas against real messages, in both directions."""

import json
import random

import pytest
from jsonschema import Draft202012Validator

from streamrisk import messages
from streamrisk.events import Malformed
from tests.support.commands import command, lines, output_in
from tests.support.monitoring import serving
from tests.support.streams import decode, tick, trade
from tools.generate import SCHEMAS
from tools.kafka import free_ports

SAMPLE_DAY = ("risk.toml", "ticks.csv", "trades.jsonl")
TS = "2013-10-07T14:30:00.120Z"
OPTION = {"symbol": "C", "type": "option", "right": "put", "strike": 5, "expiry": "2027-03-19", "vol": "VIX"}
EVENTS = [
    ("tick", tick(TS)),
    ("tick", tick(1381156200120, bid=182.3, ask=182.33)),
    ("trade", trade(TS)),
    ("trade", trade("2013-10-07 10:30", version=1, side="sell", book="equities/tech")),
    ("trade", {"ts": TS, "id": "T1", "version": 2, "cancelled": True, "book": "tech"}),
    ("split", tick(TS, split=2)),
    ("dividend", tick(TS, dividend=0.95)),
    ("definition", {"ts": TS, "instrument": OPTION}),
]
ROUTES = {
    "alert": "alerts",
    "audit-entry": "audit",
    "backtest-status": "backtest",
    "limit-status": "limits",
    "open-breach": "breaches",
    "snapshot": "risk",
}
ODD_VALUES = [None, True, False, -1, 0, 2.5, 1e30, "", " ", "x", "a//b", "x" * 300, [], {}]


def validator(name):
    schema = json.loads((SCHEMAS / f"{name}.schema.json").read_bytes())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def validate_all(name, instances):
    assert instances, f"no {name} to check"
    check = validator(name)
    for instance in instances:
        check.validate(instance)
        if isinstance(instance, dict):
            assert instance.keys() <= check.schema["properties"].keys()


def test_every_message_model_is_in_some_schema():
    published = "".join(path.read_text(encoding="utf-8") for path in SCHEMAS.glob("*.schema.json"))
    models = [kind for kind in messages.Message.__subclasses__() if kind.__module__ == messages.__name__]
    # The overview passes from the monitor to its own page and metrics, and no further.
    assert [kind for kind in models if f'"title": "{kind.__name__}"' not in published] == [messages.Overview]


def mutated(event, chance):
    key = chance.choice(sorted(event))
    if isinstance(event[key], dict):
        return event | {key: mutated(event[key], chance)}
    rest = {name: value for name, value in event.items() if name != key}
    return rest if chance.random() < 0.2 else rest | {key: chance.choice(ODD_VALUES)}


@pytest.mark.parametrize(("name", "event"), EVENTS)
def test_decoder_takes_whatever_the_schema_of_an_event_allows(name, event):
    check, chance = validator(name), random.Random(1)
    check.validate(event)
    variants = [event, *(mutated(event, chance) for _ in range(300))]
    allowed = [variant for variant in variants if check.is_valid(variant)]
    assert len(allowed) < len(variants) / 2
    for variant, decoded in zip(allowed, decode(allowed), strict=True):
        assert not isinstance(decoded, Malformed), variant
        assert type(decoded).__name__.lower() == ("tuple" if name == "tick" else name)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    output_in(folder, "init", ".")
    return folder


def test_files_of_replay_report_and_backtest_fit_their_schemas(project):
    (project / "odd.jsonl").write_text('{"id": "T9", "book": "fx"}\n')
    output_in(project, "replay", *SAMPLE_DAY, "odd.jsonl", "--out", "replay", "--every", "2h")
    alerts = lines(project / "replay/alerts.jsonl")
    assert {"limit", "data"} <= {alert["kind"] for alert in alerts}
    validate_all("alert", alerts)
    validate_all("snapshot", lines(project / "replay/snapshots.jsonl"))
    validate_all("rejection", lines(project / "replay/rejected.jsonl"))
    validate_all("trade", lines(project / "trades.jsonl"))
    validate_all("snapshot", json.loads(output_in(project, "report", "risk.toml", "--json")))

    recent = (project / "history.csv").read_text().splitlines()[-5].split(",")[0]
    output_in(project, "backtest", "risk.toml", "--from", recent, "--out", "backtest")
    validate_all("backtest-summary", [json.loads((project / "backtest/summary.json").read_bytes())])
    for name in ("replay/backtest.jsonl", "backtest/backtest.jsonl", "backtest/backtest-es.jsonl"):
        validate_all("backtest-record", lines(project / name))


async def test_answers_of_the_api_fit_their_schemas(project, monkeypatch):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    monkeypatch.setenv("STREAMRISK_HTTP__LISTEN", address)
    async with serving(command("run", *SAMPLE_DAY), project / "log", address, "/readyz", cwd=project) as api:
        proposal = {"trades": [{"book": "equities/tech", "symbol": "NIMBUS", "quantity": 1e6}]}
        validate_all("what-if", [(await api.post("/api/what-if", json=proposal)).json()])
        validate_all("book-detail", [(await api.get("/api/books/firm")).json()])
        for name, route in ROUTES.items():
            validate_all(name, (await api.get(f"/api/{route}")).json())
