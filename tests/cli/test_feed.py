from tests.support.commands import streamrisk
from tests.support.live import at, in_background, tick, trade, write_firm
from tests.support.waiting import eventually


async def test_files_are_keyed_by_symbol_and_by_top_level_book(tmp_path, topics):
    events = tmp_path / "events.jsonl"
    events.write_bytes(b"\n".join([tick(at("10:00"), 101), trade(at("10:01"), "T1", 5, book="desk/east")]))
    result = streamrisk("feed", write_firm(tmp_path, topics.config), events)
    assert result.returncode == 0, result.stderr
    assert [(key, each["price"]) for key, each in await topics.read("ticks")] == [("AAA", 101)]
    assert [(key, each["book"]) for key, each in await topics.read("trades")] == [("desk", "desk/east")]
    assert await topics.read("alerts") == []


async def test_the_simulated_market_moves_a_monitor_that_started_first(tmp_path, topics):
    config = write_firm(tmp_path, topics.config, clock="wall")
    with in_background(tmp_path, "run", config) as monitor:
        await monitor.logged("has no topic")
        with in_background(tmp_path, "feed", config) as feed:

            async def has_moved():
                return (await monitor.get("/api/risk")).json()[0]["pnl"]

            await eventually(has_moved)
            await monitor.until_status("/readyz", 200)
            feed.terminate()
            assert feed.wait(60) == 0
    assert await topics.read("rejected") == []
