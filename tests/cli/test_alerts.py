import json

from tests.support.commands import lines
from tests.support.live import in_background, write_firm
from tests.support.waiting import eventually


def alert(alert_id):
    fields = {
        "ts": "2020-01-06T15:00:00Z",
        "kind": "limit",
        "state": "breach",
        "book": "desk",
        "message": "over",
    }
    return json.dumps({"id": alert_id} | fields).encode()


async def test_each_committed_alert_is_printed_once(tmp_path, topics):
    with in_background(tmp_path, "alerts", write_firm(tmp_path, topics.config)) as subscriber:
        await subscriber.logged("has no topic")
        await topics.create(alerts=1)
        async with topics.producer(transactional_id=topics.name("alerts")) as producer:
            await producer.begin_transaction()
            await producer.send_and_wait(topics.name("alerts"), alert("aborted"))
            await producer.abort_transaction()
        await topics.send("alerts", alert("first"), b"{", alert("first"), alert("last"))
        await eventually(lambda: '"last"' in subscriber.output.read_text())
    assert [each["id"] for each in lines(subscriber.output)] == ["first", "last"]
