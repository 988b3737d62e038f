"""Small numerical tools that several steps share."""

import math

import numpy as np

from pcs_sim.values import Array, Curve


def median(values: Array) -> float:
    """np.median without its overhead, which is most of the cost on short arrays."""
    ordered, count = np.sort(values), len(values)
    return float(ordered[count // 2] + ordered[(count - 1) // 2]) / 2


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
    share = np.clip(share, 0, 1)
    off = y[1:-1] - (1 - share) * y[:-2] - share * y[2:]
    return robust_sd(off / np.sqrt(1 + share**2 + (1 - share) ** 2))


def line(x: Array, y: Array, weight: Array | None = None) -> tuple[float, float, float]:
    """Return the intercept, the slope and Σw·(x − mean)², from which the slope's error follows."""
    weight = np.ones(len(x)) if weight is None else weight
    mean_x, mean_y = float(weight @ x / weight.sum()), float(weight @ y / weight.sum())
    leverage = float(weight @ (x - mean_x) ** 2)
    slope = float(weight @ ((x - mean_x) * (y - mean_y))) / leverage if leverage > 0 else 0.0
    return mean_y - slope * mean_x, slope, leverage


def covariance(jacobian: Array) -> Array:
    """(JᵀJ)⁻¹. A parameter that the data do not fix gets a huge variance, not an error."""
    norms = np.maximum(np.sqrt((jacobian**2).sum(axis=0)), 1e-300)
    scaled = jacobian / norms
    inverse = np.linalg.inv(scaled.T @ scaled + 1e-14 * np.eye(len(norms)))
    with np.errstate(over="ignore"):
        return np.asarray(inverse / norms / norms[:, None])


def regress(design: Array, target: Array) -> tuple[Array, Array]:
    """Least squares on rows that are already weighted; return the solution and its covariance."""
    norms = np.maximum(np.sqrt((design**2).sum(axis=0)), 1e-300)
    solution = np.linalg.lstsq(design / norms, target, rcond=None)[0] / norms
    return solution, covariance(design)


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
    blocks = residuals[: 12 * size].reshape(12, size).mean(axis=1)
    waves = size * float(blocks @ blocks) / max(12 - parameters, 4)
    return math.sqrt(max(own**2, waves - own**2))  # So few blocks are often high by chance.


def block_means(values: Array, size: int) -> Array:
    count = len(values) // size
    return np.asarray(values[: count * size].reshape(count, size).mean(axis=1))


def binned(curve: Curve, key: Array, bins: int) -> Curve:
    """Average the points that fall in each of so many equal spans of key."""
    span = max(float(np.ptp(key)), 1e-300)
    index = np.minimum(((key - key.min()) / span * bins).astype(int), bins - 1)
    count = np.bincount(index)
    used = count > 0

    def mean(values: Array) -> Array:
        return np.asarray(np.bincount(index, values)[used] / count[used])

    return Curve(
        mean(curve.voltage_v),
        mean(curve.current_a),
        np.sqrt(mean(curve.voltage_sd_v**2) / count[used]),
        np.sqrt(mean(curve.current_sd_a**2) / count[used]),
    )
