"""Some rows of a long DCT, by short FFTs and a last stage that computes only those rows.

Let n = PQ. Extend x evenly to length 2n and take the Q sequences u_r[p] = x[2Qp + r], r < Q,
which between them hold each entry of x once. With F_r the DFT of u_r, of length P,

    Σⱼ xⱼ cos(πk(j + ½)/n) = Re Σ_r exp(−iπk(r + ½)/n) F_r[k mod P].

Write ±k = b + Pc, with the *bin* b ≤ P/2; the sign only conjugates the sum. The exponential is then
a *twiddle*, which depends on (b, r), times a *phase*, which depends on the *alias* c and r and so
fits a small table. The sequences (*lanes*) go in independent blocks, a thread to each. The blocks
are fixed, so the rounding does not depend on the number of threads.
"""

import threading

import numpy as np

from l1dist._execution.threads import map_threads
from l1dist._kernels import transforms
from l1dist._kernels.transforms import LANES
from l1dist._typing import Array, Indices

_BLOCKS = 2
_Q = _BLOCKS * LANES
# On shorter signals SciPy's whole transform stays in cache, and is as fast.
_MIN_LENGTH = 2**16


def pruning_pays(m: int, n: int) -> bool:
    """Whether `PrunedDCT` can serve m rows of n, and beats the whole transform."""
    return n >= _MIN_LENGTH and n % (2 * _Q) == 0 and 4 * m <= n


class PrunedDCT:
    """The two products with `rows` of the orthonormal DCT-II, safe in several threads."""

    def __init__(self, n: int, rows: Indices) -> None:
        self.n = n
        self.local = threading.local()
        self.period = P = n // _Q
        signed = np.where(rows % P <= P // 2, rows, -rows)
        aliases, bins = np.divmod(signed, P)
        self.order = np.argsort(bins, kind="stable")  # so that the spectra are read in sequence
        self.rank = np.argsort(self.order)
        self.bins = bins[self.order].astype(np.uint32)
        self.aliases = (aliases[self.order] + _Q).astype(np.uint32)
        self.scales = np.sqrt(np.where(rows == 0, 1, 2) / n)
        # An inverse real FFT counts each bin twice, except the first and the last.
        self.adjoint_scales = self.scales * np.where(bins % (P // 2) == 0, 1, 0.5)
        centres = np.arange(_Q).reshape(_BLOCKS, 1, LANES) + 0.5
        self.twiddles = np.exp(-1j * np.pi / n * np.arange(P // 2 + 1)[:, None] * centres)
        self.adjoint_twiddles = self.twiddles.conj()
        half_turns = np.arange(-_Q, _Q + 1)[:, None] * centres / _Q % 2
        # As pairs of reals, since Re(z·conj(w)) is the inner product of z and w.
        self.phases = np.exp(1j * np.pi * half_turns).view(np.float64)

    def forward(self, x: Array) -> Array:
        """A x, for a vector."""
        folded = np.ascontiguousarray(x).reshape(-1, 2 * _Q)

        def transform(block: int) -> Array:
            lanes, spectra = self._workspace()
            transforms.deal_lanes(folded, block * LANES, lanes)
            np.fft.rfft(lanes, axis=0, out=spectra)
            spectra *= self.twiddles[block]
            pairs = spectra.view(np.float64)
            return transforms.combine_lanes(pairs, self.bins, self.phases[block], self.aliases)

        return self.scales * sum(map_threads(transform, range(_BLOCKS)), np.zeros(1))[self.rank]

    def backward(self, y: Array) -> Array:
        """Aᵀy, for a vector."""
        values = (self.adjoint_scales * y)[self.order]
        x = np.empty(self.n)

        def transform(block: int) -> None:
            lanes, spectra = self._workspace()
            pairs = spectra.view(np.float64)
            transforms.spread_lanes(values, self.bins, self.phases[block], self.aliases, pairs)
            spectra *= self.adjoint_twiddles[block]
            np.fft.irfft(spectra, axis=0, norm="forward", out=lanes)
            transforms.collect_lanes(lanes, block * LANES, x.reshape(-1, 2 * _Q))

        map_threads(transform, range(_BLOCKS))
        return x

    def _workspace(self) -> tuple[Array, Array]:
        """The calling thread's buffers. Page faults on fresh ones can double a product's time."""
        if not hasattr(self.local, "buffers"):
            P = self.period
            self.local.buffers = np.empty((P, LANES)), np.empty((P // 2 + 1, LANES), np.complex128)
        return self.local.buffers
