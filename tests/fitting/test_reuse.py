"""A model that is written anew reuses the structure of an equal one, and of no other."""

import numpy as np
import pandas as pd

import stsmc as sts
from stsmc.model import assembler_of


def test_equal_models_share_their_structure():
    first, second = (sts.Level() + sts.Seasonal(12) + sts.Irregular() for _ in range(2))
    assert assembler_of(first).structure() is assembler_of(second).structure()


def test_labels_that_are_only_equal_keep_their_spelling():
    y, x = np.random.default_rng(0).normal(size=(2, 30))
    for label in (1, 1.0):
        fit = (sts.Regression([label]) + sts.Irregular()).fit(y, pd.DataFrame({label: x}))
        assert str(fit.coefficients.index[0]) == str(label)
