"""The int8 sketch of a column: a = mean + scale·q + error, with q in [−127, 127]."""

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._typing import Array

RUN = 2048
"""Products with the sketch add up at most this many terms in float32; the runs add in float64."""


@kernel
def quantise(lines: Array, means: Array, codes: Array, scales: Array, errors: Array) -> None:
    """Fill the codes q, the scale and the norm of the error of each line."""
    for k in range(lines.shape[0]):
        line, code, mean = lines[k], codes[k], means[k]
        high = low = np.float64(line[0])
        for i in range(line.size):
            value = np.float64(line[i])
            high, low = (value if value > high else high), (value if value < low else low)
        reach = max(high - mean, mean - low)
        if reach < 1e-290:  # too small to divide by
            code[:] = 0
            scales[k], errors[k] = 0.0, 2 * reach * np.sqrt(line.size)
            continue
        scale, square = reach / 127, 0.0
        inverse = 1 / scale
        for i in range(line.size):
            steps = (line[i] - mean) * inverse
            rounded = np.rint(steps)
            code[i] = np.int8(np.int32(rounded))
            square += (steps - rounded) ** 2  # in steps, where a square cannot underflow
        scales[k], errors[k] = scale, scale * np.sqrt(square)


@kernel
def sketch_errors(lines: Array, means: Array, codes: Array, scales: Array, errors: Array) -> None:
    """Fill a bound on the norm of what the given codes leave of each line."""
    for k in range(lines.shape[0]):
        line, code, mean = lines[k], codes[k], means[k]
        if scales[k] == 0:
            errors[k] = max(line.max() - mean, mean - line.min()) * np.sqrt(line.size)
            continue
        inverse, square = 1 / scales[k], 0.0
        for i in range(line.size):
            square += ((line[i] - mean) * inverse - code[i]) ** 2
        errors[k] = abs(scales[k]) * np.sqrt(square)


@kernel
def dot_codes(codes: Array, vector: Array, out: Array) -> None:
    """out[k] = codes[k] · vector, for a float32 vector."""
    count = codes.shape[0]
    out[:] = 0.0
    for k in range(0, count, 4):
        second, third, fourth = min(k + 1, count - 1), min(k + 2, count - 1), min(k + 3, count - 1)
        total_a = total_b = total_c = total_d = 0.0
        for top in range(0, vector.size, RUN):
            part = vector[top : top + RUN]
            a, b = codes[k, top : top + RUN], codes[second, top : top + RUN]
            c, d = codes[third, top : top + RUN], codes[fourth, top : top + RUN]
            sum_a = sum_b = sum_c = sum_d = np.float32(0)
            for i in range(part.size):
                sum_a += np.float32(a[i]) * part[i]
                sum_b += np.float32(b[i]) * part[i]
                sum_c += np.float32(c[i]) * part[i]
                sum_d += np.float32(d[i]) * part[i]
            total_a += np.float64(sum_a)
            total_b += np.float64(sum_b)
            total_c += np.float64(sum_c)
            total_d += np.float64(sum_d)
        out[fourth], out[third], out[second], out[k] = total_d, total_c, total_b, total_a
