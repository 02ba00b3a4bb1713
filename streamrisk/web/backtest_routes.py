"""The routes of the live backtest. The statistics and the report are made in a thread, imports included."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from streamrisk.messages import BacktestRecord, BacktestStatus
from streamrisk.settings.root import Settings
from streamrisk.web.context import Service, json_response

router = APIRouter(prefix="/api/backtest", tags=["Backtest"])

# The report carries its scripts inline, so it runs sandboxed, with no origin and no network.
_REPORT_POLICY = (
    "sandbox allow-scripts allow-downloads allow-modals; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data: blob:; frame-ancestors 'none'"
)


@router.get("", response_model=list[BacktestStatus])
async def backtest_status(service: Service) -> Response:
    """The rolling 250-day exceptions, zone, multipliers and desk test of every book and VaR measure."""
    return json_response(service.overview().backtests)


@router.get("/summary", response_model=list[dict[str, Any]])
async def backtest_summary(service: Service, request: Request) -> Response:
    """The statistical tests on the monitor's whole record: the `summary.json` of `streamrisk backtest`."""
    return await _render(_summary, service, request)


@router.get("/report", response_class=HTMLResponse)
async def backtest_report(service: Service, request: Request) -> Response:
    """The self-contained HTML report of the monitor's whole record."""
    return await _render(_report, service, request)


async def _render(
    render: Callable[[Sequence[BacktestRecord], Settings], Response], service: Service, request: Request
) -> Response:
    """One at a time, so that impatient reloading cannot crowd out the stream."""
    async with request.app.state.report_lock:
        return await asyncio.to_thread(render, await service.backtest_records(), service.settings)


def _summary(records: Sequence[BacktestRecord], settings: Settings) -> Response:
    from streamrisk.backtest.summary import summarize

    return json_response(summarize(records, settings.measures))


def _report(records: Sequence[BacktestRecord], settings: Settings) -> Response:
    from streamrisk.backtest.report import render_report

    return HTMLResponse(render_report(records, settings), headers={"Content-Security-Policy": _REPORT_POLICY})
