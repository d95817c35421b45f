"""Grothe, Schnieders and Segers, with every pair and triple of rows written out."""

import numpy as np


def at_least(v):
    """Entry (i, j): row i is at least row j in every column."""
    return 1.0 * (v[:, None] >= v[None]).all(axis=2)


def tau_of(theta):
    x, y, z = theta
    return (z - x * y) / np.sqrt(x * (1 - x) * y * (1 - y))


def rho_of(theta):
    px, py, xy, xx, yy = theta
    return (xy - px * py) / np.sqrt((xx - px**2) * (yy - py**2))


def gradient(function, theta):
    return np.array([function(theta + 1e-30j * step).imag / 1e-30 for step in np.eye(len(theta))])


def pair_projection(a, distinct):
    return ((a + a.T) / 2 * distinct).sum(axis=1) / distinct.sum(axis=1)


def tau(x, y, rows=None):
    """The value and the influence values. In a resample, copies of one row make no pair."""
    rows = np.arange(len(x)) if rows is None else rows
    distinct = rows[:, None] != rows
    a, b = at_least(x[rows]), at_least(y[rows])
    theta = np.array([part[distinct].mean() for part in (a, b, a * b)])
    projections = [2 * pair_projection(part, distinct) for part in (a, b, a * b)]
    return tau_of(theta), gradient(tau_of, theta) @ projections


def rho(x, y, rows=None, kind="average"):
    if kind != "lower":
        upper = rho(-x, -y, rows, "lower")
        lower = upper if kind == "upper" else rho(x, y, rows, "lower")
        return (lower[0] + upper[0]) / 2, (lower[1] + upper[1]) / 2
    rows = np.arange(len(x)) if rows is None else rows
    distinct = rows[:, None] != rows
    triples = distinct[:, :, None] & distinct[:, None] & distinct
    a, b = at_least(x[rows]), at_least(y[rows])
    theta = [part[distinct].mean() for part in (a, b)]
    projections = [2 * pair_projection(part, distinct) for part in (a, b)]
    for v, w in ((a, b), (a, a), (b, b)):
        kernel = v[:, :, None] * w[:, None] * triples
        theta.append(kernel[triples].mean())
        roles = kernel.sum(axis=(1, 2)) + kernel.sum(axis=(0, 2)) + kernel.sum(axis=(0, 1))
        projections.append(roles / triples.sum(axis=(1, 2)))
    return rho_of(theta), gradient(rho_of, np.array(theta)) @ projections
