import pytest
from pydantic import ValidationError

from streamrisk.errors import InputError
from streamrisk.inputs.config import load_settings
from streamrisk.settings.http import HttpSettings, split_address


@pytest.mark.parametrize(
    ("address", "parts"),
    [("127.0.0.1:0", ("127.0.0.1", 0)), ("[::1]:9400", ("::1", 9400)), ("localhost:80", ("localhost", 80))],
)
def test_address_splits_into_host_and_port(address, parts):
    assert split_address(address) == parts


@pytest.mark.parametrize(
    "address", ["9400", ":9400", "localhost", "localhost:65536", "http://localhost:9400"]
)
def test_wrong_address_is_refused_with_an_example(address):
    with pytest.raises(ValidationError, match="write HOST:PORT"):
        HttpSettings(listen=address)


@pytest.fixture
def config(tmp_path):
    (tmp_path / "history.csv").write_text("date,AAA\n2024-03-01,100\n")
    (tmp_path / "risk.toml").write_text('history = "history.csv"\n')
    return tmp_path / "risk.toml"


def test_token_comes_from_the_environment_and_is_never_shown(config, monkeypatch):
    monkeypatch.setenv("STREAMRISK_HTTP__TOKENS__RISK_DESK", "1234567890")
    settings = load_settings(config)
    assert settings.http.tokens["risk_desk"].get_secret_value() == "1234567890"
    assert "1234567890" not in repr(settings) + settings.model_dump_json()


@pytest.mark.parametrize(
    ("second", "remedy"), [("hush-hush", "give each person their own"), ("hush hush", "no blanks")]
)
def test_shared_or_unusable_token_is_refused_without_showing_it(config, monkeypatch, second, remedy):
    monkeypatch.setenv("STREAMRISK_HTTP__TOKENS__TRADER", "hush-hush")
    monkeypatch.setenv("STREAMRISK_HTTP__TOKENS__RISK", second)
    with pytest.raises(InputError, match=remedy) as refused:
        load_settings(config)
    assert "hush" not in str(refused.value)
