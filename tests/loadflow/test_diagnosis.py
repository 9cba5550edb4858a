import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from gridmeta._loadflow.diagnosis import determinant_sign


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_the_determinants_sign_agrees_with_numpy(seed, size):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.3)
    matrix[np.arange(size), rng.permutation(size)] = rng.normal(size=size)  # keeps it regular
    assert determinant_sign(sparse.csc_array(matrix)) == np.sign(np.linalg.det(matrix))


def test_a_singular_matrix_has_no_sign():
    assert determinant_sign(sparse.csc_array(np.ones((2, 2)))) == 0
