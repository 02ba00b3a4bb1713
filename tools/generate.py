"""Writes the JSON files that are made from code: `make generate`. A test fails while one is out of date."""

import json
from pathlib import Path
from typing import Any

from streamrisk.web.app import openapi_document
from tools.dashboards.pages import PAGES
from tools.schemas import all_schemas

ROOT = Path(__file__).resolve().parents[1]
SCHEMAS = ROOT / "schemas"
GRAFANA_DASHBOARDS = ROOT / "dashboards/grafana/dashboards"


def documents() -> dict[Path, Any]:
    return {
        SCHEMAS / "openapi.json": openapi_document(),
        **{SCHEMAS / f"{name}.schema.json": schema for name, schema in all_schemas().items()},
        **{GRAFANA_DASHBOARDS / f"{page.__name__}.json": page() for page in PAGES},
    }


if __name__ == "__main__":
    for path, document in documents().items():
        path.write_text(json.dumps(document, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
