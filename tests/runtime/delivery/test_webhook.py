import base64
import json
import logging
import ssl
import subprocess

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from streamrisk.errors import InputError
from streamrisk.messages import Alert
from streamrisk.runtime.delivery.base import DeliveryError
from streamrisk.runtime.delivery.dispatcher import Dispatcher
from streamrisk.runtime.delivery.registry import build_receivers
from streamrisk.runtime.delivery.slack import slack_body
from streamrisk.settings.delivery import ReceiverSettings
from tests.support.delivery import QUICK, ListOutbox, limit_alert, overview
from tests.support.requirements import program
from tests.support.sink import Sink
from tools.kafka import free_ports

KEY = "hunter2-hunter2-hunter2"
ENCODED_KEY = "whsec_" + base64.b64encode(KEY.encode()).decode()


@pytest.fixture
def sink():
    with Sink() as server:
        yield server


def receiver_of(url, **keys):
    return build_receivers([ReceiverSettings(name="desk", url=url, **keys)], overview)[0]


async def deliver(receiver, *alerts):
    async with Dispatcher(ListOutbox(*alerts), [receiver], QUICK) as dispatcher:
        assert await dispatcher.drain(60)


async def failure_of(receiver):
    with pytest.raises(DeliveryError) as failure:
        await receiver.send([limit_alert()])
    await receiver.close()
    return failure.value


@pytest.mark.parametrize("kind", ["webhook", "slack"])
@pytest.mark.parametrize("secret", [KEY, ENCODED_KEY])
async def test_reference_library_accepts_the_signature_and_refuses_a_changed_body(sink, kind, secret):
    await deliver(receiver_of(sink.url, kind=kind, secret=secret), limit_alert(id="é\n1", book="ação"))
    (post,) = sink.posts
    assert Webhook(ENCODED_KEY).verify(post.body, post.headers) == post.json()
    with pytest.raises(WebhookVerificationError):
        Webhook(ENCODED_KEY).verify(post.body.replace(b"120", b"12"), post.headers)


async def test_refused_alert_is_sent_again_with_its_id_and_the_taken_one_is_not(sink):
    sink.answers = [(204, {}), (500, {}), (400, {})]
    alerts = [limit_alert(number) for number in (1, 2, 3)]
    await deliver(receiver_of(sink.url, token="t0ken"), *alerts)
    assert [post.headers["webhook-id"] for post in sink.posts] == ["a1", "a2", "a2", "a2", "a3"]
    assert Alert.model_validate_json(sink.posts[-1].body) == alerts[-1]
    assert sink.posts[0].headers["authorization"] == "Bearer t0ken"
    assert "webhook-signature" not in sink.posts[0].headers


async def test_redirect_is_a_failure_and_is_not_followed(sink):
    sink.answers = [(307, {"location": f"{sink.url}/elsewhere"})]
    assert "give the final address" in str(await failure_of(receiver_of(sink.url)))
    assert len(sink.posts) == 1


@pytest.mark.parametrize(("header", "seconds"), [("7", 7), ("soon", 0), ("-1", 0), ("nan", 0)])
async def test_retry_after_is_passed_on_if_it_is_a_number_of_seconds(sink, header, seconds):
    sink.answers = [(429, {"retry-after": header})]
    assert (await failure_of(receiver_of(sink.url))).retry_after_seconds == seconds


async def test_no_url_or_secret_reaches_the_log_even_at_debug_level(sink, caplog):
    caplog.set_level(logging.DEBUG)
    sink.answers = [(404, {}), (302, {"location": "/hunter2"})]
    url = sink.url.replace("//", "//user:hunter2@") + "/hunter2?key=hunter2"
    await deliver(receiver_of(url, secret=KEY, token="hunter2"), limit_alert())
    assert "receiver 'desk': it answered HTTP 404; check its url" in caplog.text
    assert "hunter2" not in caplog.text
    assert "127.0.0.1" not in caplog.text


async def test_closed_port_is_explained_without_the_url():
    failure = await failure_of(receiver_of(f"http://127.0.0.1:{free_ports(1)[0]}/hunter2"))
    assert str(failure) == "cannot connect; check that it is running, and the host and port of its url"


async def test_private_certificate_is_refused_until_its_authority_is_named(tmp_path, monkeypatch):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=sink -addext subjectAltName=IP:127.0.0.1"
    command = [program("openssl"), *request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)  # noqa: ASYNC221
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with Sink(tls) as sink:
        assert "set SSL_CERT_FILE" in str(await failure_of(receiver_of(sink.url)))
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        await deliver(receiver_of(sink.url), limit_alert())
    assert len(sink.posts) == 1


@pytest.mark.parametrize(
    ("variable", "value"), [("SSL_CERT_FILE", "hunter2.pem"), ("HTTPS_PROXY", "ftp://me:hunter2@127.0.0.1")]
)
def test_unusable_certificate_file_or_proxy_is_refused_at_the_start(monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    with pytest.raises(InputError, match="receiver 'desk' cannot be set up") as failure:
        receiver_of("https://127.0.0.1")
    assert "hunter2" not in str(failure.value)


def slack_texts(alert):
    body = json.loads(slack_body(alert))
    return body, [block.get("text") or block["elements"][0] for block in body["blocks"]]


def test_slack_message_names_the_limit_its_contributors_and_the_latest_trades():
    trade = {"ts": "", "id": "T1", "version": 0, "book": "equities", "symbol": "IBM", "price": 1}
    alert = limit_alert(
        contributors=[{"symbol": "IBM", "amount": 1234.5}], trades=[trade | {"quantity": -2_500_000}]
    )
    assert [text["text"] for text in slack_texts(alert)[1]] == [
        "Limit breach: equities-var in equities",
        "var99 is 120",
        "Contributions: IBM 1,234",
        "Latest trades: -2,500,000 IBM in equities (T1)",
        "2013-10-07T14:31:02Z · a1",
    ]


def test_slack_shows_mentions_links_and_markup_in_names_as_text():
    name = "<!channel> <https://x.test|click> *a* & b"
    alert = limit_alert(id=name, book=name, message=name, contributors=[{"symbol": name, "amount": 1}])
    body, texts = slack_texts(alert)
    assert not set("<>") & set(slack_body(alert).decode())
    assert texts[1]["text"] == "&lt;!channel&gt; &lt;https://x.test|click&gt; *a* &amp; b"
    assert {text["type"] for text in texts} == {"plain_text"}
    assert body["mrkdwn"] is False


@pytest.mark.parametrize("padding", range(5))
def test_slack_blocks_stay_within_their_limits_and_end_on_a_whole_entity(padding):
    long = "x" * padding + "&" * 4000
    header, section, _ = (text["text"] for text in slack_texts(limit_alert(book=long, message=long))[1])
    assert 145 <= len(header) <= 150
    assert 2995 <= len(section) <= 3000
    assert header.endswith("&amp;…")
    assert section.endswith("&amp;…")
