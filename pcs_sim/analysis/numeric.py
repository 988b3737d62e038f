"""Small numerical tools that several steps share."""

import math

import numpy as np

from pcs_sim.values import Array, Curve


def median(values: Array) -> float:
    """np.median without its overhead, which is most of the cost on short arrays."""
    ordered, count = np.sort(values), len(values)
    return float(ordered[count // 2] + ordered[(count - 1) // 2]) / 2


def running_median(values: Array, width: int) -> Array:
    """The median of each run of so many neighbours, which is an odd number."""
    count = len(values) - width + 1
    shifted = [values[k : k + count] for k in range(width)]
    return np.asarray(np.sort(shifted, axis=0)[width // 2])


def with_edges(values: Array, count: int) -> Array:
    """Repeat the first and the last value so many times, as np.pad does but ten times as fast."""
    return np.concatenate([values[:1].repeat(count), values, values[-1:].repeat(count)])


def robust_sd(deviations: Array) -> float:
    return 1.4826 * median(np.abs(deviations)) if len(deviations) else 0.0


def resolution(values: Array) -> float:
    """The smallest gap between distinct values: the converter's step, or the file's last digit."""
    gaps = np.diff(np.sort(values))
    gaps = gaps[gaps > 0]
    return float(gaps.min()) if len(gaps) else 0.0


def scatter(x: Array, y: Array) -> float:
    """The noise in y, from how far each point lies off the line through its two neighbours."""
    if len(x) < 3:
        return 0.0
    span = x[2:] - x[:-2]
    share = np.divide(x[1:-1] - x[:-2], span, out=np.full(len(span), 0.5), where=span != 0)
    share = np.minimum(np.maximum(share, 0.0), 1.0)
    rest = 1 - share
    off = y[1:-1] - rest * y[:-2] - share * y[2:]
    return robust_sd(off / np.sqrt(1 + share**2 + rest**2))


def line(x: Array, y: Array, weight: Array | None = None) -> tuple[float, float, float]:
    """Return the intercept, the slope and Σw·(x − mean)², from which the slope's error follows."""
    weight = np.ones(len(x)) if weight is None else weight
    total = weight.sum()
    mean_x, mean_y = float(weight @ x / total), float(weight @ y / total)
    off_x = x - mean_x
    arms = weight * off_x
    leverage = float(arms @ off_x)
    slope = float(arms @ (y - mean_y)) / leverage if leverage > 0 else 0.0
    return mean_y - slope * mean_x, slope, leverage


def covariance(jacobian: Array) -> Array:
    """(JᵀJ)⁻¹. A parameter that the data do not fix gets a huge variance, not an error."""
    normal = jacobian.T @ jacobian
    norms = np.maximum(np.sqrt(normal.diagonal()), 1e-150)
    scales = norms * norms[:, None]
    with np.errstate(over="ignore"):
        return np.asarray(np.linalg.inv(normal / scales + 1e-14 * np.eye(len(norms))) / scales)


def regress(design: Array, target: Array) -> Array:
    """Least squares on rows that are already weighted."""
    norms = np.maximum(np.sqrt(np.einsum("ij,ij->j", design, design)), 1e-300)
    return np.asarray(np.linalg.lstsq(design / norms, target, rcond=None)[0] / norms)


def misfit(residuals: Array, parameters: int) -> float:
    """The factor that turns a fit's formal errors into honest ones.

    Residuals that run in waves are fewer independent points than they seem, so their means over
    a dozen blocks count as well as their own scatter.
    """
    count = len(residuals)
    own = math.sqrt(float(residuals @ residuals) / max(count - parameters, 1))
    if count < 48:
        return own
    size = count // 12
    blocks = block_means(residuals[: 12 * size], size)
    waves = size * float(blocks @ blocks) / max(12 - parameters, 4)
    return math.sqrt(max(own**2, waves - own**2))  # So few blocks are often high by chance.


def block_means(values: Array, size: int) -> Array:
    count = len(values) // size
    return np.asarray(values[: count * size].reshape(count, size) @ np.full(size, 1 / size))


def binned(curve: Curve, key: Array, bins: int) -> Curve:
    """Average the points that fall in each of so many equal spans of key."""
    above = key - key.min()
    index = np.minimum((above / max(above.max(), 1e-300) * bins).astype(int), bins - 1)
    count = np.bincount(index)
    used = count.nonzero()
    count = count[used]

    def total(values: Array) -> Array:
        return np.asarray(np.bincount(index, values)[used])

    return Curve(
        total(curve.voltage_v) / count,
        total(curve.current_a) / count,
        np.sqrt(total(curve.voltage_sd_v**2)) / count,
        np.sqrt(total(curve.current_sd_a**2)) / count,
    )
