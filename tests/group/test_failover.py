"""Workers as processes on real Kafka. Each test ends by comparing the group with one undisturbed monitor."""

import json
import signal

from tests.support.sink import Sink
from tools.soak_group import Drill, firm_first, until


async def test_worker_added_and_then_the_firms_worker_killed(topics, tmp_path):
    with Sink() as sink:
        async with Drill(
            topics.settings, tmp_path, 1, f'receiver = [{{ name = "hook", url = "{sink.url}" }}]'
        ) as drill:
            first = drill.start()
            await drill.shared_by(first)
            second = drill.start()
            await drill.shared_by(first, second)
            victim, survivor = firm_first(first, second)
            victim.kill()

            async def shows_the_firm_incomplete():
                firm = (await survivor.request("GET", "/api/risk")).json()[0]
                return "shard 0 is silent" in " ".join(firm["problems"]) and not firm["complete"]

            await until(shows_the_firm_incomplete, "the firm to be incomplete")
            await drill.shared_by(survivor)
            assert await drill.faults() == []
        delivered = {json.loads(body)["id"] for _, _, body in sink.posts}
    assert delivered == {alert["id"] for _, alert in await topics.read("alerts")}


async def test_frozen_worker_is_replaced_and_publishes_nothing_when_it_wakes(topics, tmp_path):
    async with Drill(topics.settings, tmp_path, 2) as drill:
        pair = drill.start(), drill.start()
        await drill.shared_by(*pair)
        frozen, other = firm_first(*pair)
        frozen.send_signal(signal.SIGSTOP)
        await drill.shared_by(other)
        frozen.send_signal(signal.SIGCONT)
        await drill.shared_by(*pair)
        assert await drill.faults() == []
