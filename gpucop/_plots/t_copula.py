"""The likelihood ratio of a t copula's degrees of freedom, and its joint confidence region."""

from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._plots.axes import axes_or_new

# An axis of df ends here, where the t copula is all but Gaussian.
_LARGEST_SHOWN = 1000.0
_DF_LABEL = "degrees of freedom ν"


def plot_likelihood_ratio(
    ax: Any,
    df: HostArray,
    statistic: HostArray,
    estimate: float,
    cut: float,
    level: float,
    label: str,
) -> Any:
    """Draw a test's statistic against df, and mark the set on which it is at most `cut`."""
    ax = axes_or_new(ax, (6.5, 4))
    shown = _finite(df)
    (line,) = ax.plot(
        shown, np.where(np.isfinite(statistic), statistic, np.nan), label="-2 log R(ν)"
    )
    band = f"{100 * level:g}% confidence set"
    ax.fill_between(
        shown, 0, cut, where=statistic <= cut, color=line.get_color(), alpha=0.15, lw=0, label=band
    )
    ax.axhline(cut, color="black", linestyle="--", linewidth=1)
    ax.axvline(
        min(estimate, shown[-1]),
        color="black",
        linestyle=":",
        lw=1,
        label=f"estimate {estimate:.3g}",
    )
    ax.set(xscale="log", xlabel=_DF_LABEL, ylabel=label)
    ax.set_ylim(0, 1.25 * max(2 * cut, min(np.min(statistic), 1e3) * 1.5))
    _label_df(ax.xaxis, df)
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small")
    return ax


def plot_region(
    ax: Any, rho: HostArray, df: HostArray, statistic: HostArray, cut: float, level: float
) -> Any:
    ax = axes_or_new(ax, (5.5, 4.5))
    shown, capped = _finite(df), np.minimum(statistic, 100 * cut)
    ax.contourf(rho, shown, capped, levels=[-1, cut], colors="C0", alpha=0.25)
    if capped.min() < cut < capped.max():
        ax.contour(rho, shown, capped, levels=[cut], colors="C0")
    title = f"{100 * level:g}% confidence region"
    ax.set(yscale="log", xlabel="correlation ρ", ylabel=_DF_LABEL, title=title)
    _label_df(ax.yaxis, df[0])
    return ax


def _finite(df: HostArray) -> HostArray:
    return np.where(np.isinf(df), max(_LARGEST_SHOWN, 2 * df[np.isfinite(df)].max()), df)


def _label_df(axis: Any, df: HostArray) -> None:
    """Label a logarithmic axis with plain numbers, and its end with ∞ if `df` reaches that."""
    from matplotlib import ticker

    low, high = _finite(df)[[0, -1]]
    steps = (1, 1.5, 2, 3, 4, 5, 7) if high < 12 * low else (1, 2, 5)
    locator = ticker.MaxNLocator(6) if high < 3 * low else ticker.LogLocator(subs=steps)
    top = high / 1.5 if np.isinf(df[-1]) else high
    ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= top]
    ends = [high] * int(np.isinf(df[-1]))
    axis.set_ticks(ticks + ends, [f"{tick:g}" for tick in ticks] + ["∞"] * len(ends))
    axis.set_minor_locator(ticker.NullLocator())
