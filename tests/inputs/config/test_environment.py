import pytest

CONFIG = """history = "h.csv"
[covariance]
decay = 0.9
[factor."BRK.b"]
[[receiver]]
name = "first"
url = "http://127.0.0.1/first"
[[receiver]]
name = "ops-slack"
"""
URL = {"STREAMRISK_RECEIVER__OPS_SLACK__URL": "http://127.0.0.1/hook"}


def test_variables_reach_keys_sections_and_named_entries(folder):
    settings = folder.settings(
        CONFIG,
        STREAMRISK_STATE="elsewhere",
        STREAMRISK_COVARIANCE__DECAY="0.97",
        STREAMRISK_KAFKA__BOOTSTRAP_SERVERS="a:1,b:2",
        STREAMRISK_CALENDAR__DAYS='["sat", "sun"]',
        STREAMRISK_FACTOR__BRK_B__SHOCK="absolute",
        STREAMRISK_FACTOR__WTI__SHOCK="absolute",
        STREAMRISK_HTTP__TOKENS__ANN="12345",
        STREAMRISK_HTTP__TOKENS__BOB="[x]",
        **URL,
    )
    assert settings.state == folder.path / "elsewhere"
    assert settings.covariance.decay == 0.97
    assert settings.kafka.bootstrap_servers == "a:1,b:2"
    assert settings.calendar.days == ("sat", "sun")
    assert settings.is_absolute("BRK.b") and settings.is_absolute("WTI")
    assert {name: token.get_secret_value() for name, token in settings.http.tokens.items()} == {
        "ann": "12345",
        "bob": "[x]",
    }
    assert [receiver.url.get_secret_value()[-5:] for receiver in settings.receivers] == ["first", "/hook"]


def test_history_may_come_from_the_environment_alone(folder):
    assert folder.settings("", STREAMRISK_HISTORY="x.csv").history[0].path == folder.path / "x.csv"


def test_empty_and_unrelated_variables_change_nothing(folder):
    noise = {"STREAMRISK_COVARIANCE__DECAY": "", "STREAMRISK_PORT": "tcp://10.0.0.1:9400", "A__B": "c"}
    assert folder.settings(CONFIG, **URL, **noise) == folder.settings(CONFIG, **URL)


@pytest.mark.parametrize(
    ("variable", "value", "expected"),
    [
        ("COVARIANCE__DECAY", "94", 'covariance: decay is "94"; write it as a fraction, 0.94'),
        ("KAFKA__SASL_PASWORD", "x", 'unknown key "SASL_PASWORD"; did you mean "SASL_PASSWORD"?'),
        ("RECEIVER__FRIST__URL", "x", 'the config has no entry named "FRIST" there; did you mean "FIRST"?'),
        ("RECEIVER__FIRST__URL", "hunter2", 'receiver "first": url is not valid; write a full URL'),
        ("CALENDAR__DAYS", "[mon", "write it as in TOML"),
        ("CLOCK__KIND", "x", 'the setting before "KIND" has no keys'),
    ],
)
def test_a_wrong_variable_is_named(folder, variable, value, expected):
    [problem] = folder.problems(folder.settings, CONFIG, **URL, **{f"STREAMRISK_{variable}": value})
    assert problem.startswith(f"STREAMRISK_{variable}: {expected}")
