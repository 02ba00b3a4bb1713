import pytest

from streamrisk.errors import InputError
from streamrisk.inputs.config import settings_from_dict

LIMIT = {"name": "a", "measure": "var99", "max": 1}


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"limit": [LIMIT, LIMIT]}, "used twice"),
        ({"limit": [LIMIT | {"measure": "var9"}]}, 'did you mean "var99"'),
        ({"limit": [LIMIT | {"measure": "stress:crash"}]}, "not defined"),
        ({"limit": [LIMIT | {"measure": "delta:"}]}, "delta:FACTOR"),
        ({"limit": [LIMIT | {"warn_at": 80}]}, "fraction of max"),
        ({"limit": [LIMIT | {"clear_after": 5}]}, "with a unit"),
        ({"measure": [{"name": "gross"}]}, "none of gross"),
        ({"measure": [{"name": "value"}]}, "none of gross"),
        ({"factor": {"A": {"proxy": "B"}, "B": {"proxy": "A"}}}, "A → B → A"),
        ({"stress": [{"name": "s", "shocks": {"A": -20}}]}, "-0.2"),
        ({"calendar": {"timezone": "New York"}}, "IANA"),
    ],
)
def test_a_config_that_contradicts_itself_is_refused_with_the_remedy(config, words):
    with pytest.raises(InputError, match=words):
        settings_from_dict(config)
