"""The properties of one objective, on seeded mixtures of features. `benchmarks.mixtures` tries many more."""

import pytest

from tests.mixtures import PROPERTIES, SMALL, Mixture, draw


@pytest.mark.parametrize("seed", range(len(PROPERTIES)))
def test_a_mixture_ends_in_a_verdict_and_has_one_more_property(seed, tmp_path):
    mixture = Mixture(*draw(seed, SMALL[:2]), tmp_path)
    assert [mixture.ends_in_a_verdict(), PROPERTIES[seed](mixture)] == [None, None]
