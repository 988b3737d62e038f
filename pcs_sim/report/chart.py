"""Charts as plain data for the SVG template. Each series has its own dash or mark."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from typing import Literal

import numpy as np

from pcs_sim.values import Array

WIDTH, HEIGHT = 340, 220
LEFT, RIGHT, TOP, BOTTOM = 48, 330, 8, 184
MOST_POINTS = 160
MOST_DATES = 4
DAY_STEPS, MONTH_STEPS = (1, 2, 3, 7, 14), (1, 2, 3, 6, 12, 24, 60, 120, 600)
# The widest that a tick's character is, and what the axis's title takes beside the ticks.
CHARACTER, TITLE = 7, 20
Style = Literal["charge", "drive", "fit", "baseline", "limit", "line", "error"]
DOTTED: tuple[Style, ...] = ("charge", "drive")


@dataclass(frozen=True)
class Series:
    label: str
    style: Style
    x: Array
    y: Array
    sd: Array | None = None  # Drawn as bars of two standard uncertainties.


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    paths: list[tuple[Style, str]]
    legend: list[tuple[Style, str]]
    left: int  # Where the plot begins, which leaves room for the longest tick.


def _date_ticks(low: float, high: float, zone: tzinfo) -> list[tuple[float, str]]:
    """Local midnights: of every few days, or of the first of every few months."""
    first, last = (datetime.fromtimestamp(time_s, zone).date() for time_s in (low, high))
    days = [first + timedelta(k + 1) for k in range((last - first).days)]
    choices = [
        *(([d for d in days if d.toordinal() % n == 1 % n], "{0.day} {0:%b}") for n in DAY_STEPS),
        *(
            (
                [d for d in days if d.day == 1 and (12 * d.year + d.month - 1) % n == 0],
                "{0:%b %Y}" if n < 12 else "{0:%Y}",
            )
            for n in MONTH_STEPS
        ),
    ]
    dates, form = next((c for c in choices if len(c[0]) <= MOST_DATES), choices[-1])
    return [(datetime.combine(day, time(0), zone).timestamp(), form.format(day)) for day in dates]


def _ticks(low: float, high: float) -> list[tuple[float, str]]:
    rough = (high - low) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * next(m for m in (1, 2, 5, 10) if m * power >= rough)
    counts = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [(k * step, f"{k * step:.6g}") for k in counts]


def _span(values: Array) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    pad = 0.04 * (high - low) if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 1.0
    return low - pad, high + pad


def chart(
    title: str,
    labels: tuple[str, str],
    series: Sequence[Series],
    y_range: tuple[float, float] | None = None,
    zone: tzinfo | None = None,
) -> Chart | None:
    """With a zone, x is Unix time and is shown as that zone's dates."""
    shown = []
    for one in series:
        keep = np.isfinite(one.x) & np.isfinite(one.y)
        if y_range:
            keep &= (one.y >= y_range[0]) & (one.y <= y_range[1])
        if keep.any():
            sd = None if one.sd is None else one.sd[keep]
            shown.append(Series(one.label, one.style, one.x[keep], one.y[keep], sd))
    if not shown:
        return None
    every_x = np.concatenate([s.x for s in shown])
    x_low, x_high = _span(every_x)
    if zone:  # Each evening's own midnight, and so its date, is on the axis.
        pad_s = 0.04 * float(np.ptp(every_x)) + 86400 / 2
        x_low, x_high = float(every_x.min()) - pad_s - 86400 / 2, float(every_x.max()) + pad_s
    reach = [s.y + k * 2 * (0 if s.sd is None else s.sd) for s in shown for k in (-1, 1)]
    y_low, y_high = _span(np.concatenate(reach))
    x_ticks = _date_ticks(x_low, x_high, zone) if zone else _ticks(x_low, x_high)
    y_ticks = _ticks(y_low, y_high)
    left = max(LEFT, TITLE + CHARACTER * max((len(text) for _, text in y_ticks), default=0))

    def across(x: Array) -> Array:
        return left + (x - x_low) / (x_high - x_low) * (RIGHT - left)

    def up(y: Array) -> Array:
        return BOTTOM - (y - y_low) / (y_high - y_low) * (BOTTOM - TOP)

    paths: list[tuple[Style, str]] = []
    for one in shown:
        if one.sd is not None:
            ends = zip(across(one.x), up(one.y - 2 * one.sd), up(one.y + 2 * one.sd), strict=True)
            paths.append(("error", "".join(f"M{x:.0f} {a:.0f}V{b:.0f}" for x, a, b in ends)))
        paths.append((one.style, _path(across(one.x), up(one.y), one.style in DOTTED)))
    places = [(round(float(across(np.array(v))), 1), text) for v, text in x_ticks]
    return Chart(
        title,
        *labels,
        [(x, text) for x, text in places if x + CHARACTER * len(text) / 2 <= WIDTH + 1],
        [(round(float(up(np.array(v))), 1), t) for v, t in y_ticks],
        paths,
        [(s.style, s.label) for s in shown if s.label],
        left,
    )


def _path(x: Array, y: Array, dotted: bool) -> str:
    """Keep a point only where the pen has moved far enough to show, so that files stay small."""
    travelled = np.concatenate([[0], np.cumsum(np.hypot(np.diff(x), np.diff(y)))])
    gap = max(5.0 if dotted else 3.0, float(travelled[-1]) / MOST_POINTS)
    kept = np.union1d(np.unique(travelled // gap, return_index=True)[1], [len(x) - 1])
    points = [f"{x[k]:.1f} {y[k]:.1f}" for k in kept]
    if dotted:
        return "".join(f"M{point}h0" for point in points)
    return "M" + "L".join(points) + ("h4" if len(points) == 1 else "")
