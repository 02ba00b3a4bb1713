import pytest

from tests.support.web import running_desk


@pytest.fixture
async def desk():
    async with running_desk() as running:
        yield running
