"""Every choice between ways of solving a Lasso, made from estimates of what each would cost.

The estimates are in nanoseconds, from a few rates of a present-day core. Only their ratios matter,
and those vary little between machines. A poor estimate costs time and never accuracy, since the
certificate is computed apart from the plan.
"""

from math import inf, log, log2, sqrt
from typing import NamedTuple

from l1dist._budget import Room, may_hold
from l1dist._execution.threads import WORK_PER_THREAD, thread_count

_BYTE = 0.08  # streamed from memory by one thread
_STREAMING_THREADS = 6  # more than this many add no bandwidth
_ENTRY = 0.12  # of a dense product, where the bytes cost less
_FLOP = 1 / 42  # of the BLAS in float64; half that in float32
_INTEGER_FLOP = 1 / 250  # by tables, on genotypes
_PACKED = 1.4  # an entry that is centred and handed to the BLAS
_GATHERED = 2.5  # an entry copied out of a row-major array into fresh memory
_CACHE_LINE = 64  # bytes
_SPARSE_ENTRY, _SPARSE_LINE = 1.0, 6.0
_TRANSPOSED = 5.0  # a sparse entry moved from its row to its column
_GRAM_ENTRY = 1.5  # an entry of a Gram matrix that is allocated, summed and scaled
_LOSS = 40.0  # a smooth loss and its best intercept, for one row
_CALL = 15_000.0  # the interpreter's share of one step of an inner solver
_ROUND = 300_000.0  # its share of a round of scan, certify, gather and solve

_DIGITS = 6  # that iterative refinement has to gain
_SAMPLE_ROWS_PER_COLUMN = 16  # with fewer, refinement may not converge
_LEAST_BATCH, _LARGEST_BATCH = 12, 256
_MOST_IN_KERNEL = 640  # columns; beyond, the BLAS and the threads repay the interpreter
_USES = 30  # how many solves share a Gram matrix that is reused
_LATE_USES = 10  # of those, how many are on a set of about its final size
FIRST_DESCENT_SWEEPS = 30.0
"""What conjugate gradients are expected to take, until they have been tried."""
MOST_SWEEPS = 2000
FACTOR_BYTES = 30
"""For each entry of a Cholesky factor: itself, its room to grow, and the BLAS's copies."""
ROUGH_SWEEPS = 16
"""The most that a solve spends when it is asked only for progress."""


class Layout(NamedTuple):
    """All that costs depend on, for a matrix or some of its columns."""

    rows: int
    columns: int
    entries: float
    itemsize: int = 8
    by_rows: bool = False
    sparse: bool = False
    packed: bool = False
    """Genotypes, at two bits an entry."""

    def narrowed(self, columns: float) -> "Layout":
        """That many of the columns, gathered."""
        entries = self.entries * columns / max(1, self.columns)
        return self._replace(columns=int(columns), entries=entries, by_rows=False)


class GramPlan(NamedTuple):
    """How a Gram matrix is formed. An inexact one is corrected by true gradients."""

    single: bool = False
    """In float32."""
    thinning: int = 1
    """From one row in this many."""

    @property
    def exact(self) -> bool:
        return not self.single and self.thinning == 1


EXACT = GramPlan()


def _threads(work: float) -> float:
    return 1 if work < 2 * WORK_PER_THREAD else min(thread_count(), work / WORK_PER_THREAD)


def _serial_pass(layout: Layout) -> float:
    if layout.sparse:
        return layout.entries * _SPARSE_ENTRY + layout.columns * _SPARSE_LINE
    return layout.entries * max(_ENTRY, _BYTE * layout.itemsize)


def _pass(layout: Layout) -> float:
    """One product."""
    return _serial_pass(layout) / min(_threads(layout.entries), _STREAMING_THREADS)


def _sweep(layout: Layout) -> float:
    """A sweep of coordinate descent, which is serial, and strides through a row-major array."""
    stride = _CACHE_LINE / layout.itemsize if layout.by_rows else 1
    return _CALL + 1.3 * stride * _serial_pass(layout)


def _gather(layout: Layout, count: float) -> float:
    if layout.sparse or not layout.by_rows:
        return _pass(layout.narrowed(count))  # for the means
    read = min(layout.columns * layout.itemsize, count * _CACHE_LINE) * _BYTE
    return layout.rows * (read + count * _GATHERED) / _threads(layout.rows * count)


def _gram(layout: Layout, plan: GramPlan = EXACT, known: int = 0) -> float:
    """Forming the Gram matrix, of which that of `known` columns is at hand."""
    pairs = layout.columns**2 - known**2
    if layout.sparse:  # rows of uneven length meet more often than even ones would
        per_row = layout.entries / max(1, layout.rows * layout.columns)
        return _TRANSPOSED * layout.entries + pairs * (_GRAM_ENTRY + 2 * layout.rows * per_row**2)
    flop = (_INTEGER_FLOP if layout.packed else _FLOP / 2) if plan.single else _FLOP
    work = layout.rows / plan.thinning * (pairs * flop + layout.columns * _PACKED)
    return work / _threads(4 * work) + pairs * _GRAM_ENTRY


def _factor(size: float) -> float:
    """A Cholesky factor, with the Newton steps that go with it."""
    return size**3 / 3 * 1.5 * _FLOP + 4 * _GRAM_ENTRY * size**2


def _refinement(layout: Layout, plan: GramPlan) -> float:
    """The steps that an inexact Gram matrix adds: two products and a solve each."""
    if plan.exact:
        return 0.0
    step = 1.5 * _pass(layout) + 5 * _CALL + 2 * _GRAM_ENTRY * layout.columns**2
    if plan.thinning == 1:
        return 1.5 * step
    contraction = sqrt(layout.columns * (plan.thinning - 1) / layout.rows)
    return step * _DIGITS * log(10) / -log(contraction)


def _cheapest_gram(layout: Layout) -> tuple[float, GramPlan]:
    plans, thinning = [EXACT, GramPlan(single=True)], 2
    sampled = 0 if layout.packed else layout.rows  # a sample could miss a rare allele
    while sampled >= _SAMPLE_ROWS_PER_COLUMN * max(layout.columns, 64) * thinning:
        plans.append(GramPlan(True, thinning))
        thinning *= 2
    return min((_gram(layout, plan) + _refinement(layout, plan), plan) for plan in plans)


def _gram_sweep(columns: int, itemsize: int, free: int) -> float:
    return 2 * _CALL + _pass(Layout(columns, free, columns * free, itemsize))


def gram_plan(layout: Layout, reused: bool, room: Room) -> GramPlan:
    """The cheapest Gram matrix for one solve, or for the many of a path."""
    k = layout.columns
    if layout.sparse:
        return EXACT
    if not gram_fits(k, EXACT, room):
        return GramPlan(single=True)
    if not reused:
        return _cheapest_gram(layout)[1]
    # Single precision halves what each step of conjugate gradients reads, and needs true gradients.
    steps, single = FIRST_DESCENT_SWEEPS, GramPlan(single=True)
    by_newton, gradients = _factor(k) / 4, 4.5 * _pass(layout) + 15 * _CALL
    on_exact = _gram(layout) / _LATE_USES + min(steps * _gram_sweep(k, 8, k), by_newton)
    on_single = _gram(layout, single) / _LATE_USES + 1.3 * min(
        steps * _gram_sweep(k, 4, k), by_newton
    )
    return GramPlan(on_single + gradients < on_exact)


def samples_rows(layout: Layout) -> bool:
    """Whether the Gram matrix is best taken from a sample, and so needs many true gradients."""
    return _cheapest_gram(layout)[1].thinning > 1


def gram_in_newton_steps(layout: Layout, plan: GramPlan) -> float:
    """The cost of a Gram matrix under new weights, in steps of a smooth loss on the old one."""
    k = layout.columns
    step = 2 * _pass(layout) + _LOSS * layout.rows / 2 + _ROUND / 2 + 3 * _gram_sweep(k, 4, k)
    return (2 * _gram(layout, plan) + _factor(min(k, _MOST_IN_KERNEL)) + _ROUND / 2) / step


def gram_fits(columns: int, plan: GramPlan = EXACT, room: Room = may_hold, copies: int = 1) -> bool:
    """Whether there is room for a Gram matrix, and to move it when it grows."""
    return room(2.4 * (4 if plan.single else 8) * copies * columns**2)


def gram_in_sweeps(layout: Layout, plan: GramPlan, known: int, reused: bool) -> float:
    """The cost of a solve through the Gram matrix, in sweeps over the columns.

    That of `known` columns is at hand.
    """
    k, free = layout.columns, min(layout.columns, layout.rows)
    forming = _gram(layout, plan, known) if known < k else 0.0
    by_descent = 2 * FIRST_DESCENT_SWEEPS * _gram_sweep(k, 4 if plan.single else 8, free)
    by_newton = _factor(free) / (12 if reused else 1)
    return (forming / (_USES if reused else 1) + min(by_descent, by_newton)) / _sweep(layout)


def factor_in_sweeps(columns: int, itemsize: int, free: int, joining: int, leaving: int) -> float:
    """The cost of Newton steps from a factor that needs so many changes, in sweeps over G."""
    update = free**2 * (joining * 2 * _FLOP + leaving * 8 * _BYTE + 2 * _GRAM_ENTRY)
    return 1.5 * min(update, _factor(free)) / _gram_sweep(columns, itemsize, free)


def sweeps_before_factor(columns: int, reused: bool) -> int:
    """How many sweeps on a Gram matrix cost what Newton steps would, their factor included."""
    sweep = 1 + columns * (10 + columns * _BYTE * 4)
    worth = int(min(_factor(columns) / sweep, 2 * FIRST_DESCENT_SWEEPS))
    return max(1, worth // 5) if reused else max(12, worth)  # the first ones find the face


def _block_step(channels: int, columns: int) -> float:
    """One of conjugate gradients on a Gram matrix, whose product is the BLAS's."""
    return 2 * _CALL + columns**2 * max(8 * _BYTE, 2 * _FLOP * channels) + 10 * channels * columns


def block_sweeps_before_newton(channels: int, columns: int) -> int:
    """How many sweeps over blocks cost what a Newton step does."""
    sweep = channels * columns * (20 + 0.2 * columns)
    return int(min(max(4, (20 * _CALL + 25 * _block_step(channels, columns)) / sweep), MOST_SWEEPS))


def block_factor_in_steps(channels: int, columns: int, used: int) -> float:
    """How many steps of conjugate gradients cost what it does to invert on the columns `used`."""
    cost = 10 * _CALL + 5 * _factor(used)
    return max(8, cost / _block_step(channels, columns)) if may_hold(32 * used**2) else inf


def _channel_pass(layout: Layout, channels: int) -> float:
    if layout.sparse:
        return _serial_pass(layout) * (1 + channels / 4) + 2 * layout.rows * channels
    packed = layout.entries * (_PACKED / 2 + 2 * channels * _FLOP) / _threads(layout.entries)
    return min(channels * _pass(layout), packed)


def _block_sweep_on_gram(layout: Layout, channels: int) -> float:
    return layout.columns**2 * max(8 * _BYTE, 0.12 * channels)


def blocks_by_gram(layout: Layout, channels: int, known: int, reused: bool, room: Room) -> bool:
    """Whether a solve on these blocks of columns costs least through their Gram matrix.

    That of `known` columns is at hand.
    """
    k, steps = layout.columns, FIRST_DESCENT_SWEEPS * (_LATE_USES if reused else 1)
    if layout.by_rows or not gram_fits(k, EXACT, room):
        return gram_fits(k, EXACT, room)
    forming = _gram(layout, EXACT, known) + _GRAM_ENTRY * known**2
    on_gram = _block_sweep_on_gram(layout, channels)
    each = (
        2 * _channel_pass(layout, channels) if layout.sparse else 0.45 * channels * layout.entries
    )
    return forming + steps * on_gram < steps * (max(each, 1.5 * _serial_pass(layout)) + 2 * _CALL)


def gram_in_block_sweeps(layout: Layout, channels: int, known: int) -> int:
    """How many sweeps over these blocks of columns cost what the rest of their Gram matrix does."""
    each = 2 * _channel_pass(layout, channels) if layout.sparse else 0.7 * channels * layout.entries
    on_gram = _block_sweep_on_gram(layout, channels)
    saved = max(each + _CALL - on_gram, 1.0)
    return int(min(_gram(layout, EXACT, known) / saved, 2 * FIRST_DESCENT_SWEEPS))


def _crossing(layout: Layout, channels: int) -> tuple[float, bool]:
    """The least cost of a solve on blocks by the whole Gram matrix, and if that is in float32."""
    crossed = layout._replace(columns=layout.columns + channels + 1)
    check = 2 * _channel_pass(layout, channels) + _ROUND
    exact, single = (1.5 * _gram(crossed, plan) for plan in (EXACT, GramPlan(single=True)))
    return min((exact + check, False), (single + 2 * check, True))


def crosses_in_single(layout: Layout, channels: int) -> bool:
    return _crossing(layout, channels)[1]


def blocks_outgrow_scans(layout: Layout, channels: int, wanted: int) -> bool:
    """Whether the whole Gram matrix costs less than serial rounds up to `wanted` columns."""
    part = layout.narrowed(wanted)
    scans = 3 * _channel_pass(layout, channels) + _gather(layout, part.columns) + _gram(part)
    tall = not layout.sparse and layout.rows >= layout.columns
    cheaper = tall and _crossing(layout, channels)[0] < scans * _threads(layout.entries)
    return cheaper and gram_fits(layout.columns + channels)


def blocks_at_once(layout: Layout, channels: int) -> str | None:
    """How to solve on blocks of A in memory with no driver: by the whole "gram", or by "scans".

    None where the driver's working set, with its threads, would cost less than either.
    """
    (m, n), scan = layout[:2], _channel_pass(layout, channels)
    if layout.sparse:
        fits = may_hold(36 * layout.entries + 32 * channels * (m + n))
        return "scans" if m > 1 and n and fits and scan < 20 * _ROUND else None
    part = layout.narrowed(n / 4)
    columns = _gather(layout, part.columns) + _gram(part)
    on_set = 12 * _ROUND + 3 * scan + 40 * m * channels + columns
    by_gram = _crossing(layout, channels)[0]
    by_gram = by_gram if m >= n and gram_fits(n + channels) else inf
    by_scans = (3.5 * scan + columns) * _threads(layout.entries) + 20 * m * channels
    by_scans = by_scans if may_hold(16 * layout.entries) else inf
    if min(by_gram, by_scans) > on_set or m < 2 or not n:
        return None
    return "gram" if by_gram < by_scans else "scans"


def batch(layout: Layout) -> int:
    """How many candidates to take from a scan: as many as cost about what a further round does."""
    if layout.sparse:
        sweeps = ROUGH_SWEEPS * _serial_pass(layout.narrowed(1))
        count = 16 * (_pass(layout) + 2 * _ROUND) / max(sweeps, 1.0)
        return int(min(max(256, count), max(256, min(layout.rows // 4, 4096))))
    return _dense_batch(layout, _pass(layout) + _ROUND, _threads(layout.entries))


def path_intake(layout: Layout, support: int, room: Room) -> int:
    """How many candidates a path holds beside its support, for scans of `layout`.

    Idle ones lengthen the Gram matrix and every step on it; too few cost further rounds.
    """
    if layout.sparse or not support:
        return support
    each = (_cheapest_gram(layout.narrowed(support))[0] + 4 * _factor(support)) * 2 / support
    count = int(min(max(support / 3, 4 * (2 * _pass(layout) + 3 * _ROUND) / each), support))
    while count > support / 16 and not gram_fits(support + count, GramPlan(single=True), room):
        count //= 2
    return count


def _dense_batch(layout: Layout, round_cost: float, threads: float) -> int:
    """The k at which gathering k columns and forming their Gram matrix costs `round_cost`."""
    each = _PACKED + (_GATHERED if layout.by_rows else 4 * _ENTRY)
    per_row = round_cost * threads / max(1, layout.rows)
    count = (sqrt(each**2 + 4 * _FLOP * per_row) - each) / (2 * _FLOP)
    return int(min(max(count, _LEAST_BATCH), _LARGEST_BATCH))


def in_one_kernel(layout: Layout) -> tuple[int, int] | None:
    """The batch and the most columns for a solve on one thread with no Python in its loop.

    None where threads would save more than the interpreter costs.
    """
    m, n = layout.rows, layout.columns
    serial = _serial_pass(layout)
    if layout.sparse:
        return (batch(layout), n) if m > 1 and n and serial < _ROUND else None
    if (
        m < 2
        or not n
        or (serial > _ROUND and serial - _pass(layout) > 1.5 * _ROUND)
        or serial > 10 * _ROUND
    ):
        return None
    count = min(_dense_batch(layout, 1.5 * serial, 1), max(_LEAST_BATCH, m // 2))
    most = min(n, _MOST_IN_KERNEL)
    return (count, most) if may_hold(8 * most * (m + 2 * most)) else None


def newton_in_one_kernel(layout: Layout, length: int) -> tuple[int, int] | None:
    """As `in_one_kernel`, for a smooth loss at `length` values of λ.

    A Gram matrix that takes longer than the interpreter's share of a few steps is the BLAS's.
    """
    m, n, serial = layout.rows, layout.columns, _serial_pass(layout)
    if layout.sparse:
        fits = may_hold(24 * layout.entries + (8 * length + 80) * n + 24 * length * m)
        brief = serial * max(10, length) < 500 * _ROUND  # Ctrl-C has to wait for it
        return (batch(layout), n) if m > 1 and n and fits and brief else None
    most = min(n, int(sqrt(30 * _ROUND / (3 * _FLOP * max(1, m)))), _MOST_IN_KERNEL)
    if m < 2 or not n or serial > 5 * _ROUND or most < min(n, 2 * _LEAST_BATCH):
        return None
    count = min(_dense_batch(layout, serial / 2, 1), max(_LEAST_BATCH, m // 2))
    return (count, most) if may_hold(16 * most * (m + most) + 40 * length * (m + n)) else None


def worth_roughness(layout: Layout, held: Layout) -> bool:
    """Whether an exact solve on the columns `held` costs enough more than a rough one to matter."""
    exact = 2 * FIRST_DESCENT_SWEEPS * _sweep(held) if held.sparse else _factor(held.columns)
    return exact > (_pass(layout) + _ROUND) / 2


def starts_with_gram(layout: Layout) -> bool:
    """Whether the whole Gram matrix costs less than even an easy solve on a working set.

    Its one pass then replaces the first scan, and yields the means too.
    """
    if layout.sparse or not layout.entries:
        return False
    easy = 1.5 * (_pass(layout) + _ROUND) + 1.5 * _gather(layout, min(layout.columns, 16))
    return _gram(layout) <= easy and gram_fits(layout.columns)


def takes_every_column(layout: Layout, wanted: int, violators: int, depth: float) -> bool:
    """Whether to go on with the whole Gram matrix, in place of a working set of `wanted` columns.

    Of correlated columns, far more violate than will enter. The guess at the final set lies
    between the two counts: the nearer to the larger, the further the top score is above λ, by the
    factor `depth`. It is made again after each scan.
    """
    if layout.sparse or layout.rows < layout.columns:
        return False
    doublings = log2(max(1.0, violators / max(1, wanted))) * min(1.0, 0.1 + log(max(depth, 1)) / 10)
    final, rounds = min(layout.columns, wanted * 2**doublings), 1 + doublings
    part = layout.narrowed(final)
    per_round = _pass(layout) + _ROUND + 2 * _pass(part) + _gram(part, known=part.columns)
    on_part = _gather(layout, final) + 2 * _cheapest_gram(part)[0] + (1 + rounds) * per_round
    on_all = _cheapest_gram(layout)[0] + 2.5 * _pass(layout) + _ROUND
    return on_all < on_part and gram_fits(layout.columns)


def _paths_on_gram(layout: Layout, paths: int) -> float:
    return _gram(layout) + paths * (layout.columns**2 * 4 * _GRAM_ENTRY + _ROUND)


def _paths_on_sets(layout: Layout, paths: int, length: int) -> float:
    support = min(layout.columns, layout.rows / 2, max(256, layout.columns / 4))
    scans = 3 * length * 2 * _FLOP * layout.entries / _threads(layout.entries * length)
    return paths * (scans + _gram(layout.narrowed(support)) + length * _ROUND / 3)


def paths_by_gram(layout: Layout, paths: int, length: int) -> bool:
    """Whether `paths` paths of `length` values cost less on the whole Gram matrix of their rows."""
    cheaper = _paths_on_gram(layout, paths) < _paths_on_sets(layout, paths, length)
    return cheaper and gram_fits(layout.columns, copies=1 + paths)


def folds_in_kernels(layout: Layout, paths: int, length: int) -> bool:
    """Whether folds cost least with a scan for each λ, and no Python between."""
    per_path = length * (0.8 * _serial_pass(layout) + _CALL / 3) + layout.entries + _ROUND / 2
    others = _paths_on_gram(layout, paths), _paths_on_sets(layout, paths, length)
    return paths * per_path / min(paths, thread_count()) ** 0.75 < min(others) and layout.rows > 3


def fold_in_kernel(layout: Layout) -> tuple[int, int]:
    """The batch and the most columns, as of `in_one_kernel`."""
    return 2 * _LEAST_BATCH, min(layout.columns, 2 * _MOST_IN_KERNEL)


def first_stretch(layout: Layout) -> int:
    """How many values of λ to check in a first pass: more where that waits on memory anyway."""
    return 16 if _pass(layout) < 10 * _ROUND else 48


def worth_threads(layout: Layout) -> bool:
    """Whether paths on it spend enough time outside the interpreter to gain from a thread each."""
    return _serial_pass(layout) > _CALL


def transposes(layout: Layout, spent: float) -> bool:
    """Whether to turn sparse rows into columns, once gathers have read `spent` times A."""
    dearer = (spent + 1) * 2 * _SPARSE_ENTRY > _TRANSPOSED
    return dearer and may_hold(12 * layout.entries)


def describe(gram: GramPlan | None, *, whole: bool, viewed: bool) -> dict[str, str]:
    """The plan in words. `gram` is None where descent on the columns made the solve."""
    words = {"name": "descent" if gram is None else "gram" if whole else "working-set"}
    words["precision"] = "float32" if gram and gram.single else "float64"
    words["rows"] = f"1 in {gram.thinning}" if gram and gram.thinning > 1 else "all"
    return words | {"columns": "view" if viewed else "copy"}
