"""The OpenAPI description as a page that needs no script and no other site."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader

router = APIRouter(include_in_schema=False)

_TEMPLATES = Environment(loader=PackageLoader("streamrisk.web"), autoescape=True)


@router.get("/docs")
def documentation(request: Request) -> Response:
    """Not a coroutine, so it runs in a thread: the first description takes a while to build."""
    return HTMLResponse(_TEMPLATES.get_template("docs.html").render(api=request.app.openapi()))
