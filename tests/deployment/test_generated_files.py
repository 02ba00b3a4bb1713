import json

from tools.generate import GRAFANA_DASHBOARDS, ROOT, SCHEMAS, documents


def test_schemas_and_dashboards_are_current():
    expected = json.loads(
        json.dumps({str(path.relative_to(ROOT)): each for path, each in documents().items()})
    )
    found = {
        str(path.relative_to(ROOT)): json.loads(path.read_text(encoding="utf-8"))
        for folder in (SCHEMAS, GRAFANA_DASHBOARDS)
        for path in folder.glob("*.json")
    }
    stale = sorted(name for name in expected.keys() | found.keys() if expected.get(name) != found.get(name))
    assert not stale, "run `make generate`, and delete any file that it no longer writes"
