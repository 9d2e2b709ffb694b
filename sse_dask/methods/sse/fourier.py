"""An in-place inverse FFT of the two fields, over lanes.

Library FFTs want another memory layout, and changing it costs more than this whole transform. The modes are drawn
straight into digit-reversed order, so there is no permutation pass either.

It is Cooley and Tukey's: a stage of *radix* p combines p neighbouring transforms of *span* rows each into one. The
size is L = leaf · 4^k, where a *leaf* has 1, 3 or 5 rows, or twice that. Row j holds h and k, as the complex entries
2j and 2j + 1 of ``fields``.
"""

import numpy as np

from sse_dask.compiling import inlined
from sse_dask.methods.sse.lanes import fma, load_complex, store, times_i
from sse_dask.methods.sse.layout import ODD_FACTORS

SCRATCH_ENTRIES = max(ODD_FACTORS)


def leaf_size(size: int) -> int:
    """Return what is left of ``size`` without its factors of 4."""
    while size % 4 == 0:
        size //= 4
    return size


def mode_slots(size: int) -> np.ndarray:
    """Return the row in which each Fourier mode must be put for ``inverse_fft``.

    The last stage wants the modes with the same remainder by its radix in one block, and so on within each block.

    >>> mode_slots(8).tolist()
    [0, 2, 4, 6, 1, 3, 5, 7]
    """
    modes = np.arange(size)
    if size in ODD_FACTORS:
        return modes
    radix = 4 if size % 4 == 0 else 2
    block_size = size // radix
    block = modes % radix
    within_block = mode_slots(block_size)[modes // radix]
    return block * block_size + within_block


@inlined
def _odd_stage(fields: np.ndarray, start: int, radix: int, roots: np.ndarray, scratch: np.ndarray) -> None:
    """Transform 3 or 5 rows by a direct sum."""
    stride = len(roots) // radix
    for field in range(2):
        for q in range(radix):
            store(scratch, q, load_complex(fields, 2 * (start + q) + field))
        for j in range(radix):
            total = load_complex(scratch, 0)
            turn = 0  # j·q modulo the radix, kept up without a division
            for q in range(1, radix):
                turn += j
                if turn >= radix:
                    turn -= radix
                total = fma(load_complex(scratch, q), roots[turn * stride], total)
            store(fields, 2 * (start + j) + field, total)


@inlined
def _radix_2(fields: np.ndarray, start: int, span: int, roots: np.ndarray) -> None:
    stride = len(roots) // (2 * span)
    for j in range(span):
        for field in range(2):
            i = 2 * (start + j) + field
            a = load_complex(fields, i)
            b = load_complex(fields, i + 2 * span) * roots[j * stride]
            store(fields, i, a + b)
            store(fields, i + 2 * span, a - b)


@inlined
def _radix_4(fields: np.ndarray, start: int, span: int, stride: int, roots: np.ndarray) -> None:
    """Combine four transforms of ``span`` rows each into one.

    ``stride`` is L / (4 · span), so that roots[j · stride] = exp(2πi j / (4 · span)).
    """
    for j in range(span):
        w1, w2, w3 = roots[j * stride], roots[2 * j * stride], roots[3 * j * stride]
        for field in range(2):
            i = 2 * (start + j) + field
            a = load_complex(fields, i)
            b = load_complex(fields, i + 2 * span) * w1
            c = load_complex(fields, i + 4 * span) * w2
            d = load_complex(fields, i + 6 * span) * w3
            even_sum, even_difference = a + c, a - c
            odd_sum, odd_difference = b + d, times_i(b - d)
            store(fields, i, even_sum + odd_sum)
            store(fields, i + 2 * span, even_difference + odd_difference)
            store(fields, i + 4 * span, even_sum - odd_sum)
            store(fields, i + 6 * span, even_difference - odd_difference)


@inlined
def inverse_fft(fields: np.ndarray, first: int, leaf: int, roots: np.ndarray, scratch: np.ndarray) -> None:
    """Compute x_j = Σ_m x_m exp(2πi jm/L) in place on the L rows from ``first``, each of two complex entries.

    ``roots`` holds exp(2πi j/L). A block is combined as soon as its four quarters are done, while they are in cache.
    """
    odd = leaf // 2 if leaf % 2 == 0 else leaf
    leaves = len(roots) // leaf
    for done in range(1, leaves + 1):
        end = first + done * leaf
        if odd > 1:
            for start in range(end - leaf, end, odd):
                _odd_stage(fields, start, odd, roots, scratch)
        if leaf != odd:
            _radix_2(fields, end - leaf, odd, roots)
        # Every 4th leaf completes a block of 4 leaves, every 16th also one of 16, and so on.
        span = leaf
        stride = leaves // 4
        blocks_done = done
        while blocks_done % 4 == 0:
            _radix_4(fields, end - 4 * span, span, stride, roots)
            span *= 4
            stride //= 4
            blocks_done //= 4
