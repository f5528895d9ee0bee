"""Array types and the few array helpers that everything else shares."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Rows = Ints | Bools | slice

# Values in a block that is read more than once and should stay in a core's cache.
CACHE_SIZE = 2**16
# Values in a temporary array whose size would otherwise grow with the data (16 MB).
WORK_SIZE = 2**21


def chunks(n_rows: int, width: int, size: int = WORK_SIZE) -> Iterator[slice]:
    """Cut `n_rows` rows of `width` values into slices of about `size` values."""
    step = max(size // max(width, 1), 1)
    for start in range(0, n_rows, step):
        yield slice(start, min(start + step, n_rows))


def weighted_gram(x: Floats, weight: Floats) -> Floats:
    """Return x' diag(weight) x, without a scaled copy of x."""
    n, p = x.shape
    gram = np.zeros((p, p))
    if p <= 30:  # BLAS multiplies small blocks unpacked, which beats using the symmetry
        for rows in chunks(n, p, CACHE_SIZE // 3):  # larger ones wake its threads, at a loss
            gram += (x[rows] * weight[rows, None]).T @ x[rows]
        return (gram + gram.T) / 2
    for rows in chunks(n, 1, 1024):
        block = x[rows] * np.sqrt(np.abs(weight[rows, None]))
        negative = weight[rows] < 0
        gram += (np.where(negative[:, None], -block, block) if negative.any() else block).T @ block
    return gram


def centred(x: Floats, centre: Floats) -> tuple[Floats, Floats]:
    """Return x - centre in C order, and the largest size of each of its columns."""
    n, p = x.shape
    out, blocks = np.empty((n, p)), list(chunks(n, p, CACHE_SIZE // 4))
    # numpy broadcasts and reduces slowly along a short axis, so these have a block's shape.
    shift = np.tile(centre, (blocks[0].stop, 1))
    largest = np.zeros_like(shift)
    with np.errstate(invalid="ignore", over="ignore"):
        for rows in blocks:
            some = slice(rows.stop - rows.start)
            block = np.subtract(x[rows], shift[some], out=out[rows])
            np.maximum(largest[some], np.abs(block), out=largest[some])
    return out, largest.max(axis=0)


def first_true(mask: Bools) -> int | None:
    """Return the first position that is set, if there is one."""
    return int(np.argmax(mask)) if np.any(mask) else None


def one_of_each(group: Ints, n_groups: int) -> Ints:
    """Return the position of a member of each group. None may be empty."""
    member = np.empty(n_groups, dtype=np.intp)
    member[group] = np.arange(len(group))
    return member


def take_rows(array: Floats, rows: Rows) -> Floats:
    """Select rows by position; `take` is several times faster than indexing for narrow rows."""
    return array[rows] if isinstance(rows, slice) else array.take(rows, axis=0)


def sliced(positions: Ints) -> Ints | slice:
    """Turn positions into a slice if they are consecutive, which is quicker and saves copying."""
    if len(positions) and (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions


def bin_sums(position: Ints, values: NDArray[Any], length: int = 0) -> Floats:
    """Sum values by position. This is `bincount`, whose declared type is always an integer."""
    return np.bincount(position, values, length).astype(float, copy=False)


def indicator(group: Ints, n_groups: int, weight: Floats | None = None) -> sparse.csc_array:
    """Return the (n_groups, n) matrix that sums weighted rows by group.

    If `group` and `weight` are (m, n), each row goes to m groups.
    """
    weight, step = np.ones(group.shape) if weight is None else weight, len(np.atleast_2d(group))
    parts = weight.T.ravel(), group.T.ravel(), np.arange(0, group.size + 1, step)
    return sparse.csc_array(parts, shape=(n_groups, group.shape[-1]))


def group_sums(values: Floats, group: Ints, n_groups: int, weight: Floats | None = None) -> Floats:
    """Sum the (weighted) rows of a matrix by group."""
    return indicator(group, n_groups, weight) @ values


def expand_ranges(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """List `count[i]` consecutive integers from each `first[i]`: return each one's i, and it."""
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) - np.repeat(np.cumsum(count) - count - first, count)


def count_leading(holds: Callable[[Ints], Bools], length: int, shape: tuple[int, ...]) -> Ints:
    """Count the leading positions of range(length) at which `holds`, in many searches at once.

    `holds` takes one position per search, and must be true up to a point and false after it.
    """
    count = np.zeros(shape, dtype=np.intp)
    for bit in reversed(range(length.bit_length())):
        trial = count + (1 << bit)
        count = np.where((trial <= length) & holds(np.minimum(trial, length) - 1), trial, count)
    return count


def scale(factor: Floats, amount: Floats | float) -> Floats:
    """Multiply, taking zero times an infinite or unknown number as zero."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where((factor == 0) | (amount == 0), 0.0, factor * amount)


def safe_log(values: Floats) -> Floats:
    """Take logs where zero is expected, and means -inf."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def safe_exp(values: Floats) -> Floats:
    """Exponentiate where overflow is expected, and means inf."""
    with np.errstate(over="ignore"):
        return np.exp(values)


def safe_ratio(top: Floats, bottom: Floats, fill: float = 0.0) -> Floats:
    """Divide, giving `fill` where the denominator is zero."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), fill)
    return np.divide(top, bottom, out=out, where=bottom != 0)
