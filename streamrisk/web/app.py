"""The HTTP application: its routes behind the guard, and their OpenAPI description."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from starlette.types import ASGIApp

from streamrisk.runtime.service import RiskService
from streamrisk.web import health_routes, limit_routes, risk_routes
from streamrisk.web.guard import Guard
from streamrisk.web.refusals import Refusal, explain_errors


class _Api(FastAPI):
    def __init__(self) -> None:
        super().__init__(
            title="streamrisk",
            version=version("streamrisk"),
            description="Money is in the base currency. A figure that cannot be computed is null.",
            # The stock documentation pages load their scripts from another site.
            docs_url=None,
            redoc_url=None,
            responses={"4XX": {"model": Refusal, "description": "Refused, with the cause and the remedy"}},
            generate_unique_id_function=lambda route: route.name,
        )
        explain_errors(self)
        for routes in (risk_routes, limit_routes, health_routes):
            self.include_router(routes.router)

    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{}, {"token": []}]
        return document


def openapi_document() -> dict[str, Any]:
    """What `/openapi.json` serves."""
    return _Api().openapi()


def create_app(service: RiskService, *, loopback: bool, simulated: bool = False) -> ASGIApp:
    """`loopback` says whether the listening address is one that only this machine can reach."""
    api = _Api()
    api.state.service = service
    api.state.simulated = simulated
    return Guard(api, service.settings.http, loopback)
