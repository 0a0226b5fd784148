"""Decodes the masks of Label Studio's brush.

They are a stream of bits. It starts with the number of values (32 bits), the bits of a value (5) and four choices for
the bits of a length (4 each), the last five less one. Each run then has a bit for "one value, repeated", two bits that
choose the bits of its length, that length less one, and its value or values. The values are RGBA, row by row.
"""

import numpy as np

from hfpl_patch.readers.photos import Size

HALF = 128  # of the alpha, which fades at the edge of a stroke


def inside(encoded: bytes, size: Size) -> np.ndarray:
    bits, place = (np.unpackbits(np.frombuffer(encoded, np.uint8)) + ord("0")).tobytes(), 0

    def take(count: int) -> int:
        nonlocal place
        place += count
        if place > len(bits):
            raise ValueError("a brush stroke ends too early")
        return int(bits[place - count : place], 2)

    total, word = take(32), take(5) + 1
    widths = [take(4) + 1 for _ in range(4)]
    if total != 4 * size[0] * size[1]:
        raise ValueError("a brush stroke has another size than its photo")
    alpha, done = np.zeros(total // 4, bool), 0
    while done < total:
        is_repeated = take(1)
        end = done + 1 + take(widths[take(2)])
        if is_repeated:
            alpha[done // 4 : end // 4] = take(word) >= HALF
        else:
            values = [take(word) >= HALF for _ in range(end - done)]
            alpha[done // 4 : end // 4] = values[3 - done % 4 :: 4]
        done = end
    return alpha.reshape(size)
