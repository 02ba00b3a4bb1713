"""The routes that read risk."""

from fastapi import APIRouter, Response

from streamrisk.errors import NotFoundError
from streamrisk.events import normalize_book
from streamrisk.messages import Alert, BookDetail, DataFault, Snapshot, WhatIf
from streamrisk.web.bodies import Proposal
from streamrisk.web.context import Service, json_response

router = APIRouter(prefix="/api", tags=["Risk"])


@router.get("/risk", response_model=list[Snapshot])
async def risk(service: Service) -> Response:
    """The latest snapshot of every book."""
    return json_response(service.overview().snapshots)


@router.get("/books/{book:path}", response_model=BookDetail)
async def book_detail(service: Service, book: str) -> Response:
    """One book's positions, where each measure comes from, and its sensitivities by factor."""
    try:
        path = normalize_book(book)
    except ValueError as remedy:
        raise NotFoundError(f'book is "{book}"; {remedy}') from None
    return json_response(await service.detail(path))


@router.post("/what-if", response_model=WhatIf)
async def what_if(service: Service, proposal: Proposal) -> Response:
    """The effect of proposed trades on every measure and limit, and the largest size that fits.

    They are allowed unless a limit would end above its `max` and higher than before. Nothing changes.
    """
    return json_response(await service.what_if([trade.position() for trade in proposal.trades]))


@router.get("/alerts", response_model=list[Alert])
async def recent_alerts(service: Service) -> Response:
    """The latest few hundred alerts, newest first."""
    return json_response(list(service.recent_alerts()))


@router.get("/faults", response_model=list[DataFault])
async def data_faults(service: Service) -> Response:
    """The data faults that have not cleared."""
    return json_response(service.overview().faults)
