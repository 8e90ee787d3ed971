"""Warnings carry the name of what they concern."""

import pytest

import bayeslong as bl
from bayeslong.core.errors import prefix_warnings, warn


def test_a_warning_is_not_lost_when_an_error_follows_it():
    def warn_and_fail():
        with prefix_warnings("cbd"):
            warn("Few years.")
            raise bl.InputError("no fit")

    with pytest.warns(bl.BayeslongWarning, match="cbd: Few years"), pytest.raises(bl.InputError):
        warn_and_fail()
