"""The neighbourhood step, compiled. torch needs 29 passes over the image for it; this needs one."""

import numba
import numpy as np


def _neighbourhood_step(
    weights: np.ndarray,
    image: np.ndarray,
    pooled: np.ndarray,
    shifts: np.ndarray,
    side: int,
    scale: int,
    out: np.ndarray,
) -> None:
    """weights: (domain, row, column). image and out: (height, width). pooled and shifts: (domain, 2).

    Pixels are regrouped by their place inside a range, so that the inner loops run along whole rows of ranges.
    """
    height, width = image.shape
    columns, half = width // side, side // 2
    margin = side // 4 + scale
    spare = margin // half + 1  # ranges of padding on either side
    near = np.empty((side, side + 4 * scale, columns + 2), np.float32)
    far = np.empty((half, side + 2 * scale, columns + 2 * spare), np.float32)
    line = np.empty((columns + 2 * spare) * side, np.float32)
    total = np.empty((side, columns), np.float32)
    for row in range(height // side):
        for y in range(side + 4 * scale):
            source = image[min(max(row * side + y - 2 * scale, 0), height - 1)]
            for x in range(side):
                target = near[x, y]
                target[0], target[columns + 1] = source[0], source[width - 1]
                for j in range(columns):
                    target[j + 1] = source[j * side + x]
        for y in range(side + 2 * scale):
            top = 2 * min(max(row * half + y - margin, 0), height // 2 - 1)
            upper, lower, inner = image[top], image[top + 1], line[spare * half :]
            for j in range(width // 2):
                inner[j] = np.float32(0.25) * (upper[2 * j] + upper[2 * j + 1] + lower[2 * j] + lower[2 * j + 1])
            line[: spare * half], inner[width // 2 :] = inner[0], inner[width // 2 - 1]
            for x in range(half):
                target = far[x, y]
                for j in range(columns + 2 * spare):
                    target[j] = line[j * half + x]
        for y in range(side):
            total[:] = 0
            for x in range(side):
                result = total[x]
                for n in range(len(pooled)):
                    across = spare * half + x - side // 4 + pooled[n, 1] * scale
                    weight, cell = weights[n, row], far[across % half, y + (1 + pooled[n, 0]) * scale, across // half :]
                    for j in range(columns):
                        result[j] += weight[j] * cell[j]
                for n in range(len(shifts)):
                    down, across, weight = shifts[n, 0] * scale, shifts[n, 1] * scale, weights[len(pooled) + n, row]
                    ahead = near[(side + x + across) % side, 2 * scale + y + down, (side + x + across) // side :]
                    behind = near[(side + x - across) % side, 2 * scale + y - down, (side + x - across) // side :]
                    for j in range(columns):
                        result[j] += weight[j] * (np.float32(0.5) * (ahead[j] + behind[j]))
            target = out[row * side + y]
            for x in range(side):
                for j in range(columns):
                    target[j * side + x] = total[x, j]


try:
    neighbourhood_step = numba.njit(_neighbourhood_step, nogil=True, cache=True)
except RuntimeError:  # there is no folder that the compiled code may be kept in
    neighbourhood_step = numba.njit(_neighbourhood_step, nogil=True)
