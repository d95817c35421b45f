import numpy as np


def pooled_pvalues(table, observed):
    """One observed row's p-values: of each column, of Fisher's statistic, and adjusted."""
    pool = np.vstack([observed, table])
    slack = 1e-9 * np.abs(pool).max(axis=0)
    p = (pool[None] >= pool[:, None] - slack).mean(axis=1)
    fisher = -2 * np.log(p).sum(axis=1)
    spread = pool.std(axis=0)
    z = (pool - pool.mean(axis=0)) / np.where(spread > slack, spread, np.inf)
    scores = [(row.min(), values[row == row.min()].max()) for row, values in zip(p, z, strict=True)]
    adjusted = [
        np.mean([least < own or (least == own and top >= value - 1e-7) for least, top in scores])
        for own, value in zip(p[0], z[0], strict=True)
    ]
    return p[0], np.mean(fisher >= fisher[0] - 1e-9), np.array(adjusted)
