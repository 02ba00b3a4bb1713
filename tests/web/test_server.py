import signal

import httpx
import pytest

from streamrisk.errors import InputError, StreamriskError
from tests.support.web import running_desk


async def test_port_in_use_is_refused_with_the_remedy(desk):
    address = desk.url.removeprefix("http://")
    with pytest.raises(StreamriskError, match=f"{address}: the port is already in use; stop") as refused:
        async with running_desk(http={"listen": address}):
            pass
    assert not isinstance(refused.value, InputError)


async def test_server_leaves_signals_alone_and_frees_its_port():
    before = signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT)
    async with running_desk() as desk:
        assert await desk.get("/healthz") == {"alive": True}
        assert (signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT)) == before
    async with httpx.AsyncClient(trust_env=False) as client:
        with pytest.raises(httpx.ConnectError):
            await client.get(f"{desk.url}/healthz")
    async with running_desk(http={"listen": desk.url.removeprefix("http://")}) as again:
        assert again.url == desk.url
