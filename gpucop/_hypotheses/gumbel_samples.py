"""Samples of Gumbel copulas that get the ties of the data, to calibrate the extreme-value test."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.streams import Stream
from gpucop._fitting.families import family_for
from gpucop._fitting.replicates import fill_replicates
from gpucop._fitting.rows import Rows
from gpucop._hypotheses import kendall_moments

ROUNDING = 1e-12
_SMALLEST_THETA, _LARGEST_THETA = 1.001, 1e4
_BISECTIONS, _SLOPE_STEP = 9, 1.25


class GumbelSamples:
    """Each method takes one θ, or one mean, for each member of `rows`."""

    def __init__(self, rows: Rows, first_member: int, stream: Stream) -> None:
        self._rows, self._first_member, n = rows, first_member, rows.below.shape[2]
        self._stream = stream
        # Three small simulations prepare the main one. Each has its own columns of the stream, and
        # reuses them at every θ, so that its result changes steadily with θ.
        self._for_theta = replace(stream, replicates=10, first_column=16)
        self._for_covariances = replace(stream, replicates=20, first_column=32)
        self._for_slope = replace(stream, replicates=30, first_column=48)
        self._family = family_for("gumbel", n, 2, "kendall")
        # Beyond this, a sample would be expected to have less than one discordant pair of rows.
        self.largest_theta = min(n * (n - 1) / 4, _LARGEST_THETA)

    def moments(self, thetas: HostArray, stream: Stream | None = None) -> HostArray:
        """``(members, replicates, 2)``: each sample's estimates of E W and of S."""
        return self._draw(thetas, kendall_moments.moments, (2,), stream or self._stream)

    def influence_covariances(self, thetas: HostArray) -> HostArray:
        """``(members, 2, 2)``: the mean of that matrix over a few samples."""
        drawn = self._draw(
            thetas, kendall_moments.influence_covariances, (2, 2), self._for_covariances
        )
        return np.asarray(drawn.mean(axis=1))

    def matching_thetas(self, means: HostArray) -> HostArray:
        """Find by bisection the θ whose samples have these `means` of W, which ties shrink."""
        step = np.log(self.largest_theta) / 2
        logs = np.full(len(means), step)
        for _ in range(_BISECTIONS):
            drawn = self.moments(np.exp(logs), self._for_theta)[..., 0].mean(axis=1)
            step /= 2
            logs += np.where(drawn < means - ROUNDING, step, -step)
        return np.asarray(np.exp(logs))

    def slopes(self, thetas: HostArray) -> HostArray:
        """Return how fast the mean of S changes with the mean of W, as θ changes."""
        above, below = (self.moments(thetas * _SLOPE_STEP**k, self._for_slope) for k in (1, -1))
        run, rise = (above - below).mean(axis=1).T
        return np.asarray(rise / np.where(run > ROUNDING, run, np.inf))

    def _draw(
        self,
        thetas: HostArray,
        function: Callable[[Rows], HostArray],
        shape: tuple[int, ...],
        stream: Stream,
    ) -> HostArray:
        found = np.empty((len(thetas) * stream.replicates, *shape))
        parameters = np.clip(thetas, _SMALLEST_THETA, self.largest_theta)[:, None]
        fill_replicates(
            found,
            self._family,
            self._rows,
            parameters,
            stream,
            self._first_member,
            lambda samples, _: function(samples),
        )
        return found.reshape(len(thetas), -1, *shape)
