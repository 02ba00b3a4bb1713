import pytest
from pydantic import ValidationError

from streamrisk.settings.delivery import ReceiverSettings

VALID = {"name": "desk", "url": "https://hooks.test/hunter2"}


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"url": "hooks.test/hunter2"}, "starting with http"),
        ({"url": "https://hooks.test:hunter2/"}, "starting with http"),
        ({"url": "https://[hunter2/"}, "starting with http"),
        ({"url": "https://hooks.test/hunter2\nx"}, "no blanks"),
        ({"secret": "hunter2"}, "at least 16 bytes"),
        ({"secret": "whsec_hunter2!"}, "must be Base64"),
        ({"token": "Bearer hunter2"}, "the token alone"),
        ({"name": "kafka"}, "choose another name"),
        ({"min_firing": "1m"}, "remove min_firing, which is only for alertmanager"),
        ({"kind": "alertmanager", "secret": "hunter2" * 3}, "only for webhook and slack"),
        ({"kind": "alertmanager", "labels": {"book": "x"}}, "the monitor sets itself"),
        ({"kind": "alertmanager", "labels": {"a-b": "x"}}, "use a letter"),
    ],
)
def test_wrong_receiver_gets_its_remedy_and_shows_no_secret(keys, remedy):
    with pytest.raises(ValidationError, match=remedy) as failure:
        ReceiverSettings(**VALID | keys)
    assert "hunter2" not in str(failure.value)


def test_printed_settings_hide_the_url_the_secret_and_the_token():
    settings = ReceiverSettings(**VALID, secret="hunter2" * 3, token="hunter2")
    assert "hunter2" not in f"{settings!r} {settings.model_dump()} {settings.model_dump_json()}"
