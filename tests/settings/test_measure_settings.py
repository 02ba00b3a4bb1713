import pytest

from streamrisk.errors import InputError
from streamrisk.inputs.config import settings_from_dict
from streamrisk.settings.measure import MeasureSettings
from tests.support.risk import VARIANTS


def measure(**keys):
    return settings_from_dict({"measure": {"name": "risk", **keys}}).measures[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"window": 250}, 'window is 250; remove it from this "normal" measure; it applies only with'),
        ({"method": "historical", "decay": 0.9}, 'only with an EWMA or method = "age_weighted"'),
        ({"method": "historical", "seed": 7}, 'only with method = "monte_carlo"'),
        ({"method": "filtered", "refit_days": 5}, 'only with volatility = "garch" or mean = "arma"'),
        ({"method": "filtered", "volatility": "garch", "decay": 0.9}, "decay is 0.9; remove it"),
        ({"method": "filtered", "mean": 0.001}, 'takes mean = "arma" and no other'),
        ({"mean": "arma"}, 'only it takes "arma"'),
        ({"mean": "average"}, "write a daily return such as 0.0003"),
        ({"method": "age_weighted", "quantile": "linear"}, "equally likely scenarios"),
        ({"method": "monte_carlo", "degrees_of_freedom": 4}, 'distribution = "student_t"'),
        ({"method": "student_t", "degrees_of_freedom": 2}, "write a number above 2"),
        ({"method": "evt", "threshold": 5, "tail_share": 0.1}, "and no threshold"),
        ({"method": "evt", "tail_share": 0.01}, "write more than 1 - confidence, 0.01"),
        ({"method": "historical", "overlapping": True, "horizon_days": 2.5}, "need whole days"),
        ({"method": "historical", "from": "2008-01-01"}, "give both from and to"),
        ({"method": "historical", "from": "2009-01-01", "to": "2008-01-01"}, "write the earlier date first"),
        ({"method": "historical", "stressed": True, "from": "2008-01-01"}, "looks for the period itself"),
        ({"confidence": 99}, "write it as a fraction, 0.99"),
    ],
)
def test_a_wrong_key_is_refused_once_with_its_remedy(keys, words):
    with pytest.raises(InputError) as refusal:
        measure(**keys)
    (problem,) = refusal.value.problems
    assert words in problem
    assert 'measure "risk"' in problem


def test_a_misspelt_method_does_not_also_blame_its_keys():
    with pytest.raises(InputError) as refusal:
        measure(method="historic", window=250, quantile="lower")
    assert len(refusal.value.problems) == 1


def test_a_stressed_measure_is_known_by_its_settings():
    assert not measure(method="historical").is_stressed
    assert measure(**VARIANTS["period"]).is_stressed
    worst = measure(method="historical", stressed=True)
    assert (worst.is_stressed, worst.window) == (True, 250)
    assert measure(method="historical", stressed=True, window=500).window == 500


@pytest.mark.parametrize("keys", VARIANTS.values(), ids=VARIANTS)
def test_settings_survive_being_written_out_in_full(keys):
    assert MeasureSettings.model_validate_json(measure(**keys).model_dump_json()) == measure(**keys)
