"""A prior of the wrong length is refused, by its name, for every parameter of every family."""

from pathlib import Path

import numpy as np
import pytest

import bayeslong as bl
from tests.study.command import command

OPTIONS = {"trend": "damped", "transitory": True, "jumps": "fading", "jump_years": [2000]}


@pytest.fixture(scope="module")
def data():
    return bl.load_dataset("denmark", sex="male", ages=(60, 69), years=(1995, 2012))


@pytest.mark.parametrize(
    ("model", "name", "size"),
    [
        (bl.LeeCarter(), "drift", "1 factor"),
        (bl.LeeCarter(), "alpha", "10 ages"),
        (bl.CBD(), "drift", "2 factors"),
        (bl.CBD(), "correlation", "1 correlation"),
        (bl.CBD(**OPTIONS), "drift", "2 factors"),
        (bl.CBD(shocks={"flu": {2000: 1}}), "shock", "1 shock"),
        (bl.LiLee(), "drift", "1 factor"),
    ],
)
def test_the_message_gives_both_lengths(data, model, name, size):
    model = model.replace(priors={name: bl.Prior("Normal", mu=[0, 0, 0], sigma=1)})
    with pytest.raises(bl.InputError, match=f"{name}: it has 3 values, but the model has {size}$"):
        model.fit({"a": data, "b": data} if model.is_coherent else data)


@pytest.mark.parametrize(
    ("name", "prior", "message"),
    [
        ("drift", bl.Prior("Normal", mu=[0, 0], sigma=[1, 1, 1]), "'mu' has 2 and 'sigma' has 3"),
        ("drift", bl.Prior("Normal", mu=[[0, 0]], sigma=1), "it has 1 x 2 values"),
        ("drift", bl.Prior("MvNormal", mu=[0], cov=np.eye(1)), "it has 1 value, but the model"),
        ("overdispersion", bl.Prior("HalfNormal", sigma=[1]), "single number, but its 'sigma'"),
    ],
)
def test_any_other_shape_that_does_not_fit_is_refused(data, name, prior, message):
    with pytest.raises(bl.InputError, match=f"the prior of {name}: .*{message}"):
        bl.CBD(priors={name: prior}).fit(data)


def test_the_command_refuses_it_as_bad_input(tmp_path):
    result = command("run", Path(__file__).with_name("prior_length.toml"), "--out", tmp_path)
    assert result.exit_code == 2
    assert "drift: it has 2 values, but the model has 1 factor" in " ".join(result.output.split())
