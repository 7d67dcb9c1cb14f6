"""Fixed signals and images, drawn from formulas."""

import numpy as np

from l1dist._typing import Array

# The Shepp-Logan head with Toft's contrasts: value, two semi-axes, centre (x, y), tilt in degrees.
_ELLIPSES = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)


def _plane(side: int) -> Array:
    """The pixels of [−1, 1]² as complex numbers, the top row first."""
    ticks = np.linspace(-1, 1, side)
    return ticks - 1j * ticks[:, None]


def blocks(n: int) -> Array:
    """Donoho and Johnstone's Blocks."""
    places = [0.10, 0.13, 0.15, 0.23, 0.25, 0.40, 0.44, 0.65, 0.76, 0.78, 0.81]
    jumps = [4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2]
    t = np.arange(1, n + 1)[:, None] / n
    return (1 + np.sign(t - places)) / 2 @ jumps


def phantom(side: int) -> Array:
    """The Shepp-Logan head, in [0, 1]."""
    plane, image = _plane(side), np.zeros((side, side))
    for value, width, height, x, y, tilt in _ELLIPSES:
        z = (plane - complex(x, y)) * np.exp(-1j * np.radians(tilt))
        image += value * ((z.real / width) ** 2 + (z.imag / height) ** 2 <= 1)
    return image.round(1)  # so that 1 − 0.8 − 0.2 is zero


def ball(side: int) -> Array:
    """A shaded ball with six dark patches, on grey, with soft edges, in [0, 1]."""
    plane = _plane(side)

    def disc(centre: complex, radius: float) -> Array:
        return (1 + np.tanh((radius - abs(plane - centre)) / 0.05)) / 2

    centres = [0, *(0.62 * np.exp(2j * np.pi * np.arange(5) / 5))]
    patches = np.max([disc(centre, 0.21) for centre in centres], axis=0)
    leather = (1 - 0.9 * patches) * np.exp(-0.3 * abs(plane + 0.3 - 0.3j) ** 2)
    inside = disc(0, 0.85)
    return inside * leather + (1 - inside) * 0.37


def dead_leaves(side: int) -> Array:
    """Overlapping shaded discs with a fine grain, in [0, 255].

    Radii with a density ∝ r⁻³ look alike at every scale, as the objects in photographs do.
    """
    rng = np.random.default_rng(0)
    plane, image = _plane(side), np.full((side, side), 128.0)
    smallest, largest = 0.03, 0.8
    for radius in rng.uniform(largest**-2, smallest**-2, 1000) ** -0.5:
        centre, grey, light = complex(*rng.uniform(-1, 1, 2)), rng.uniform(40, 215), rng.normal()
        box = np.ix_(
            abs(plane[:, 0].imag - centre.imag) <= radius,
            abs(plane[0].real - centre.real) <= radius,
        )
        z = (plane[box] - centre) / radius
        image[box] = np.where(abs(z) <= 1, grey + 12 * light * (z.real + z.imag), image[box])
    return np.clip(image + rng.normal(0, 2, image.shape), 0, 255)
