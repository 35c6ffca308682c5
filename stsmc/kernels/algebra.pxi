# Small pieces of linear algebra.


def triangularise(matrix):
    """Reduce a matrix to triangular form by Givens rotations of its rows.

    Parameters
    ----------
    matrix : array_like, shape (rows, cols)

    Returns
    -------
    ndarray, shape (rows, cols)
        Upper triangular ``U`` with ``U.T @ U == matrix.T @ matrix`` and no negative entry on
        its diagonal.
    """
    result = np.array(matrix, dtype=float, order="C")
    if result.ndim != 2 or not np.isfinite(result).all():
        raise ValueError("matrix must have two axes and finite entries")
    cdef double[:, ::1] view = result
    with nogil:
        stsmc_triangularise(view.shape[0], view.shape[1], &view[0, 0])
    return result
