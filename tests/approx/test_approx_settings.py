import json

import pytest

from hwgen.approx import Settings, parse_set
from hwgen.errors import HwgenError
from tests.approx.nets import chain, conv, normal

MODEL = chain((1, 1, 4), conv(normal(3, 4, 1, 1)), conv(normal(2, 3, 1, 1)))


@pytest.mark.parametrize(
    "text, members",
    [
        ("2", [1, 2]),
        ("D9", [1 / 8, 1 / 2, 1, 2]),
        ("int3", [1, 2, 3]),
        ("3:0.5:-1/4:0", [1 / 4, 1 / 2, 3]),
        ("0:4", [4]),
    ],
)
def test_sets(text, members):
    found = parse_set(text)
    assert found.values.tolist() == sorted([0, *members, *(-each for each in members)])
    assert parse_set(found.name) == found


@pytest.mark.parametrize(
    "options, has_data, expected",
    [
        ({}, True, ("calibrated", "output", "D8,D8", "8,8")),
        ({}, False, ("paper", "output", "int8,int8", None)),
        ({"method": "paper"}, False, ("paper", "kernel", "D8,D8", None)),
        ({"sets": "7,1:3", "bits": "6,5"}, True, ("calibrated", "output", "D7,1:3", "6,5")),
        ({"constraints": "digits=4, sum"}, True, ("calibrated", "kernel", "D8,D8", "8,8")),
    ],
)
def test_defaults_and_their_round_trip(options, has_data, expected):
    settings = Settings.parse(**options).resolved(MODEL, has_data)
    summary = json.loads(json.dumps(settings.summary()))
    assert tuple(summary[key] for key in ("method", "scales", "sets", "bits")) == expected
    assert Settings.parse(**summary) == settings == settings.resolved(MODEL, has_data)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"sets": "11"}, "unknown set '11'.*1 to 10"),
        ({"sets": ""}, "unknown set"),
        ({"sets": "1:1/0"}, "unknown set"),
        ({"sets": "1:1/3"}, "not dyadic"),
        ({"sets": "0:0"}, "other members"),
        ({"sets": "1:65536"}, "too fine"),
        ({"sets": "1,2,3"}, r"3 values for 2 weighted layers \(l0, l1\)"),
        ({"bits": "eight"}, "2 to 16"),
        ({"bits": 1}, "2 to 16"),
        ({"input_bits": 1}, "--input-bits takes a whole number from 2 to 16"),
        ({"input_bits": "4,4"}, "--input-bits takes"),
        ({"input_bits": 4}, "--input-bits needs .* --calibrate"),
        ({"method": "best"}, "paper, calibrated"),
        ({"method": "calibrated"}, "--calibrate"),
        ({"thrift": 1}, "--calibrate"),
        ({"thrift": "nan"}, "0 .off. to 100"),
        ({"activation": "relu"}, "exact, asg"),
        ({"fit_error": 0}, "0.001 to 0.5"),
        ({"constraints": "sparse"}, "nonzero=N"),
        ({"constraints": "nonzero=0"}, "1 or more"),
        ({"constraints": "symmetric=round"}, "left-right"),
        ({"constraints": "sum", "scales": "output"}, "leave out --scales"),
    ],
)
def test_mistakes_name_the_fix(options, message):
    with pytest.raises(HwgenError, match=message):
        Settings.parse(**options).resolved(MODEL, False)
