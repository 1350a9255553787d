"""Small dense linear systems, for kernels. NumPy's solver takes long to compile and allocates."""

from cosim import Vector, kernel


@kernel(fast=True)
def solve(a: Vector, b: Vector) -> float:
    """Overwrite `b` with x such that a x = b, and return det a. It destroys `a`.

    Gaussian elimination with row pivoting. When the determinant is zero, `b` means nothing.
    """
    size, determinant = len(b), 1.0
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(a[i, k]) > abs(a[best, k]):
                best = i
        if a[best, k] == 0.0:
            return 0.0
        if best != k:
            determinant = -determinant
            b[k], b[best] = b[best], b[k]
            for j in range(k, size):
                a[k, j], a[best, j] = a[best, j], a[k, j]
        determinant *= a[k, k]
        for i in range(size):
            if i != k:
                ratio = a[i, k] / a[k, k]
                b[i] -= ratio * b[k]
                for j in range(k + 1, size):
                    a[i, j] -= ratio * a[k, j]
    for k in range(size):
        b[k] /= a[k, k]
    return determinant
