"""Double-double arithmetic, about 32 digits, and the few matrix operations built on it.

A number is held as a complex128 whose real part is its float64 value and whose imaginary part is
what that leaves out. Only the functions here may do arithmetic on it.
"""

from math import sqrt
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from l1dist._kernels.jit import strict_kernel
from l1dist._typing import Array, Indices


@intrinsic
def _fused(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c with one rounding."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit


@strict_kernel
def _normalised(high: float, low: float) -> complex:
    total = high + low
    return complex(total, low - (total - high))


@strict_kernel
def add(a: complex, b: complex) -> complex:
    high = a.real + b.real
    taken = high - a.real
    return _normalised(high, (a.real - (high - taken)) + (b.real - taken) + (a.imag + b.imag))


@strict_kernel
def multiply(a: complex, b: complex) -> complex:
    high = a.real * b.real
    lost: float = _fused(a.real, b.real, -high)  # type: ignore[call-arg]
    return _normalised(high, lost + (a.real * b.imag + a.imag * b.real))


@strict_kernel
def divide(a: complex, b: complex) -> complex:
    first = a.real / b.real
    return _normalised(first, add(a, multiply(b, complex(-first, 0.0))).real / b.real)


@strict_kernel
def moved(start: Array, step: complex, direction: Array) -> Array:
    """start + step·direction."""
    result = np.empty_like(start)
    for i in range(start.size):
        result[i] = add(start[i], multiply(step, direction[i]))
    return result


@strict_kernel
def inner(u: Array, v: Array) -> complex:
    total = 0j
    for i in range(u.size):
        total = add(total, multiply(u[i], v[i]))
    return total


@strict_kernel
def combination(matrix: Array, columns: Indices, values: Array) -> Array:
    """matrix[:, columns] @ values."""
    result = np.zeros(len(matrix), np.complex128)
    for i in range(len(matrix)):
        for k in range(columns.size):
            result[i] = add(result[i], multiply(matrix[i, columns[k]], values[k]))
    return result


@strict_kernel
def correlations(matrix: Array, vector: Array) -> Array:
    """matrixᵀ @ vector."""
    result = np.zeros(matrix.shape[1], np.complex128)
    for i in range(len(matrix)):
        row, factor = matrix[i], vector[i]
        for j in range(row.size):
            result[j] = add(result[j], multiply(row[j], factor))
    return result


@strict_kernel
def solve_upper(matrix: Array, columns: Indices, vector: Array) -> Array:
    """R⁻¹·vector, where R is the triangle at the top of matrix[:, columns]."""
    x = vector[: columns.size].copy()
    for i in range(columns.size - 1, -1, -1):
        for k in range(i + 1, columns.size):
            x[i] = add(x[i], -multiply(matrix[i, columns[k]], x[k]))
        x[i] = divide(x[i], matrix[i, columns[i]])
    return x


@strict_kernel
def solve_lower(matrix: Array, columns: Indices, vector: Array) -> Array:
    """R⁻ᵀ·vector, for the R of `solve_upper`."""
    x = vector.copy()
    for i in range(columns.size):
        x[i] = divide(x[i], matrix[i, columns[i]])
        for k in range(i + 1, columns.size):
            x[k] = add(x[k], -multiply(matrix[i, columns[k]], x[i]))
    return x


@strict_kernel
def eliminate(matrix: Array, row: int, column: int) -> None:
    """Rotate the rows from `row` on, so that `column` is zero below it.

    A rotation touches two rows and skips a zero, so a light row takes from a heavy one only in
    proportion to its own entry.
    """
    largest = row
    for i in range(row + 1, len(matrix)):
        if abs(matrix[i, column].real) > abs(matrix[largest, column].real):
            largest = i
    for j in range(matrix.shape[1]):
        matrix[row, j], matrix[largest, j] = matrix[largest, j], matrix[row, j]
    upper = matrix[row]
    for i in range(row + 1, len(matrix)):
        lower = matrix[i]
        if lower[column].real == 0:
            continue
        ratio = divide(lower[column], upper[column])
        square = add(1 + 0j, multiply(ratio, ratio))
        root = complex(sqrt(square.real), 0.0)
        root = _normalised(root.real, add(square, -multiply(root, root)).real / (2 * root.real))
        cosine = divide(1 + 0j, root)
        sine = multiply(ratio, cosine)
        for j in range(upper.size):
            a, b = upper[j], lower[j]
            upper[j] = add(multiply(cosine, a), multiply(sine, b))
            lower[j] = add(multiply(cosine, b), -multiply(sine, a))
        lower[column] = 0
