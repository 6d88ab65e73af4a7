"""The two pieces that the tests of the closed forms build their own answers from."""

import numpy as np
from scipy.spatial.distance import cdist, pdist


def median_kernel(values, width=1):
    """Return the Gaussian kernel scaled by `width` times the median squared distance."""

    def rows(a):
        return np.reshape(a, (len(a), -1))

    s = width * np.median(pdist(rows(values), "sqeuclidean"))
    return lambda a, b: np.exp(-cdist(rows(a), rows(b), "sqeuclidean") / s)


def inverse(K, penalty):
    return np.linalg.inv(K + len(K) * penalty * np.eye(len(K)))
