"""Cholesky's factorization, on both sides of the size where it changes library."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksurvrate._numerics.cholesky import invert_root, lower_root, solve_with_root

SIZES = [1, 2, 63, 64, 127, 301]


def gram(size):
    rows = np.random.default_rng(size).normal(size=(2 * size + 5, size))
    return rows.T @ rows


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_root_solves_and_inverts_and_leaves_its_input_alone(size, order):
    matrix, vector = np.array(gram(size), order=order), np.arange(1.0, size + 1)
    root = lower_root(matrix)
    step, inverse = solve_with_root(root, vector), invert_root(root)
    assert not np.triu(root, 1).any()
    assert_allclose(root @ root.T, matrix, atol=1e-10)
    assert_allclose(matrix @ step, vector, rtol=1e-10)
    assert_allclose(inverse @ root, np.eye(size), atol=1e-12)
    assert (matrix == gram(size)).all()


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("last", [0, -1])
def test_a_matrix_that_is_not_positive_definite_has_no_root(size, last):
    matrix = gram(size)
    matrix[-1, -1] = last
    assert lower_root(matrix) is None
