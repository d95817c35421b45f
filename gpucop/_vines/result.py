"""The result of `fit_vine`."""

import collections
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np

from gpucop._core.arguments import check_choice, check_integer
from gpucop._core.arrays import HostArray
from gpucop._core.limits import check_table_fits
from gpucop._core.messages import counted, import_optional, listing
from gpucop._core.results import Result, show, summary
from gpucop._core.streams import MOST_REPLICATES, Purpose, Stream, draw_key
from gpucop._core.table import Table
from gpucop._fitting import reports
from gpucop._fitting.bootstrap import OfModels
from gpucop._fitting.bootstrap_result import FitEstimate
from gpucop._fitting.estimation import Ranked
from gpucop._fitting.families import FAMILIES, upright_name
from gpucop._fitting.family import Family
from gpucop._vines.bootstrap import refitted
from gpucop._vines.pair_fits import Candidates, PairFits
from gpucop._vines.pair_margin import margin_of
from gpucop.copulas import Copula, Vine
from gpucop.copulas._vine.edges import Labels, edge_name
from gpucop.copulas._vine.structure import Structure, members_of

_MOST_PRINTED_EDGES = 6


@dataclass(frozen=True, eq=False, repr=False)
class VineFit(Result):
    """A vine that was chosen for some data, and fitted to them.

    Attributes
    ----------
    copula : copulas.Vine
        The fitted model.
    log_likelihood : float
        The sum over the edges. With ties as intervals, a row adds the logarithm of its probability
        over that under independence.
    families : tuple of str
        The family of each edge, in the order of ``copula.edges``.
    parameters : array
        The parameters of all edges in turn, as `parameter_names` lists them.
    ties : str
        "censored" if ties were taken as intervals, and otherwise "midrank".
    """

    _batched_fields: ClassVar[tuple[str, ...]] = ("log_likelihood",)

    copula: Vine
    log_likelihood: float
    families: tuple[str, ...]
    parameters: HostArray
    ties: str
    margins: str
    time_series: bool
    _edge_log_likelihoods: HostArray
    _taus: HostArray
    """Kendall's τ of the data at each edge."""
    _below: HostArray
    _sizes: HostArray
    _data: str

    @classmethod
    def _of(
        cls,
        table: Table,
        ranked: Ranked,
        structure: Structure,
        named: Mapping[str, Family],
        fits: PairFits,
        ties: str,
        margins: str,
        time_series: bool,
    ) -> Self:
        names = tuple(np.array([*named])[fits.kinds].tolist())
        families = [named[name] for name in names]
        parameters = _flat(families, fits.parameters)
        return cls(
            copula=_vine_at(structure, families, table.names, parameters),
            log_likelihood=fits.log_likelihoods.sum(),
            families=names,
            parameters=parameters,
            ties="censored" if ranked.is_censored(ties)[0] else "midrank",
            margins=margins,
            time_series=time_series,
            _edge_log_likelihoods=fits.log_likelihoods,
            _taus=fits.taus,
            _below=ranked.below[0],
            _sizes=ranked.sizes[0],
            _data=table.description,
        )

    @property
    def aic(self) -> float:
        """Twice the number of parameters, less twice the log-likelihood. The lower, the better."""
        return 2 * len(self.parameters) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion: `aic` with log n in place of 2 for each parameter."""
        return math.log(self._below.shape[1]) * len(self.parameters) - 2 * self.log_likelihood

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The name of each parameter with its edge, such as "theta(a, b | c)"."""
        edges = zip(self.copula.edges, self._edge_families(), strict=True)
        return tuple(
            f"{name}({edge_name(*edge[:3], most=len(edge.given))})"
            for edge, family in edges
            for name in family.labels(())
        )

    def to_frame(self) -> Any:
        """Return a pandas frame with one row for each edge.

        It has `tree`, which counts from 1, `first`, `second`, `given`, `family`, `parameters`, the
        `kendall_tau` of the fitted pair, and the edge's part of the `log_likelihood`.
        """
        pandas = import_optional("pandas", "to_frame()", "pandas")
        first, second, given, pairs = zip(*self.copula.edges, strict=True)
        parts = _by_edge(self._edge_families(), self.parameters)
        columns = {
            "tree": [1 + len(variables) for variables in given],
            "first": first,
            "second": second,
        }
        columns |= {"given": given, "family": self.families}
        columns["parameters"] = [tuple(part.tolist()) for part in parts]
        columns["kendall_tau"] = [pair.kendall_tau for pair in pairs]
        frame = pandas.DataFrame(columns).assign(log_likelihood=self._edge_log_likelihoods)
        return frame.rename_axis("edge")

    def bootstrap(
        self,
        function: Callable[[Copula], Any] | None = None,
        *,
        n_resamples: int = 999,
        rng: Any = None,
    ) -> FitEstimate:
        """Estimate the parameters, or a function of the vine, by a parametric bootstrap.

        Each replicate is a sample of the fitted vine with ties like the data's. It is ranked, and
        fitted with the same trees and families. The intervals leave out the uncertainty of choosing
        the trees and families, and they assume independent rows.

        Parameters
        ----------
        function : callable, optional
            It takes a `copulas.Vine`, and returns a number or a vector.
        n_resamples : int
        rng : None, int or numpy.random.Generator

        Returns
        -------
        FitEstimate
            With `estimate`, `standard_error`, `replicates` and `confidence_interval()`.

        Examples
        --------
        >>> import gpucop
        >>> vine = gpucop.copulas.DVine(gpucop.copulas.Frank(3), 3)
        >>> fit = gpucop.fit_vine(vine.sample(1000, rng=0), structure=vine)
        >>> fit.bootstrap(n_resamples=99, rng=0).names
        ('theta(0, 1)', 'theta(1, 2)', 'theta(0, 2 | 1)')
        """
        count = check_integer("n_resamples", n_resamples, 2, MOST_REPLICATES)
        if self.time_series:
            raise ValueError(
                "bootstrap() samples independent rows, and this fit was made with "
                "time_series=True. Its intervals would be far too narrow. Fit the vine to the "
                "residuals of a model of each series, or to rows that lie far enough apart."
            )
        stream = Stream(draw_key(rng), Purpose.VINE_BOOTSTRAP, count)
        families = self._edge_families()
        size = count * len(families) * max(family.n_parameters for family in families)
        check_table_fits(size, "Lower n_resamples, or the fit's truncation.", 2 * size)
        self._warn_of_noisy_ranks()
        reports.report_short_interval(self._below.shape[1], has_simulated_interval=False)
        data = f"the vine of {self._data}"
        if function is None:
            found = self._replicates(families, stream).T
            return FitEstimate._of(self.parameters, found, self.parameter_names, "Parameters", data)
        vine_at = functools.partial(_vine_at, self.copula._structure, families, self.copula.columns)
        replicates = functools.partial(self._replicates, families, stream)
        return OfModels(function, vine_at).estimate(
            self.parameters[None], np.ones(1, bool), lambda: replicates()[None], count, (), data
        )

    def _replicates(self, families: Sequence[Family], stream: Stream) -> HostArray:
        """Return the ``(replicates, parameters)`` of samples of the fit."""
        places = {family: place for place, family in enumerate(dict.fromkeys(families))}
        candidates = Candidates([*places])
        padded = np.full((len(families), candidates.counts.max()), np.nan)
        for row, family, values in zip(
            padded, families, _by_edge(families, self.parameters), strict=True
        ):
            row[: len(values)] = family.reported(values)
        kinds = np.array([places[family] for family in families])
        fits = PairFits(kinds, padded, self._edge_log_likelihoods, self._taus)
        ranks, is_censored = (self._below, self._sizes), self.ties == "censored"
        return _flat(families, refitted(self.copula, candidates, fits, ranks, is_censored, stream))

    def plot(
        self,
        ax: Any = None,
        *,
        tree: int = 1,
        columns: tuple[Any, Any] | None = None,
        kind: Literal["tree", "tails", "contour", "kendall"] | None = None,
    ) -> Any:
        """Draw one tree, or two `columns` of the data beside the vine, and return the Axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        tree : int
            Which tree to draw, counting from 1. Its edges show their families and Kendall's τ.
        columns : two positions or names, optional
            The default is the first two.
        kind : {"tree", "tails", "contour", "kendall"}, optional
            The default is "tree", or with `columns`, "tails". The last three are as in
            `CopulaFit.plot`. Unless the first tree joins the two columns, their copula comes from
            a large sample of the vine.
        """
        from gpucop._plots.fits import plot_fits, read_pair
        from gpucop._plots.vine_tree import plot_tree

        kind = kind or ("tree" if columns is None else "tails")
        if check_choice("kind", kind, ("tree", "tails", "contour", "kendall")) == "tree":
            return plot_tree(ax, *self._tree(check_integer("tree", tree, 1, self.copula.n_trees)))
        pair = read_pair((0, 1) if columns is None else columns, self._labels)
        ranks, labels = (self._below[pair], self._sizes[pair]), [self._labels[at] for at in pair]
        return plot_fits(ax, kind, ranks, labels, {"vine": margin_of(self.copula, pair)})

    def _tree(self, tree: int) -> tuple[list[str], list[tuple[int, int, str, float]], str]:
        """Return the names of a tree's nodes, its edges' nodes, families and τ, and a title."""
        structure, labels = self.copula._structure, self._labels
        names = {1 << variable: label for variable, label in enumerate(labels)}
        if tree > 1:
            joints = structure.joints[structure.places_of(tree - 2)]
            names = {
                joint.variables: edge_name(
                    labels[joint.first],
                    labels[joint.second],
                    [labels[v] for v in members_of(joint.given)],
                )
                for joint in joints
            }
        nodes, edges = {variables: place for place, variables in enumerate(names)}, []
        for place in range(len(self.families))[structure.places_of(tree - 1)]:
            a, b = (nodes[given | 1 << v] for v, given in structure.joints[place].inputs)
            edges.append((a, b, self.families[place], self._pair_tau(place)))
        return [*names.values()], edges, f"Tree {tree} of {structure.n_trees}"

    def __repr__(self) -> str:
        vine, counts = self.copula, collections.Counter(map(upright_name, self.families))
        sizes = counted(len(self.families), "edge"), counted(len(self.parameters), "parameter")
        rows = {
            "trees": f"{vine.n_trees:,} of {vine.dim - 1:,}, with {' and '.join(sizes)}",
            "families": listing([f"{name} {count:,}" for name, count in counts.most_common()]),
            "log-likelihood": f"{self.log_likelihood:.1f}",
            "AIC": f"{self.aic:.1f}",
        }
        if self.ties == "censored":
            rows["method"] = "likelihood, with ties as intervals"
        if len(self.families) > _MOST_PRINTED_EDGES:
            rows["edges"] = "to_frame() lists them, and plot() draws a tree"
        else:
            for place, (edge, name) in enumerate(zip(vine.edges, self.families, strict=True)):
                rows[f"({edge_name(*edge[:3])})"] = f"{name}, τ = {show(self._pair_tau(place))}"
        return summary(f"Vine of {self._data}", rows)

    @property
    def _labels(self) -> list[str]:
        return [*map(str, self.copula.columns or range(self.copula.dim))]

    def _pair_tau(self, place: int) -> float:
        return float(getattr(self.copula._pairs[place], "kendall_tau"))  # noqa: B009

    def _edge_families(self) -> list[Family]:
        made = {name: FAMILIES[name](self._below.shape[1], 2) for name in {*self.families}}
        return [made[name] for name in self.families]

    def _warn_of_noisy_ranks(self) -> None:
        """Warn if ranks bias a very strong pair. Intervals and the user's own uniforms do not."""
        if self.ties == "midrank" and self.margins == "ranks":
            reports.report_noisy_vine(
                np.abs(self._taus[: self.copula.dim - 1]).max(), self._below.shape[1]
            )


def _flat(families: Sequence[Family], padded: HostArray) -> HostArray:
    """Turn ``(..., edges, p)`` parameters as they are fitted into one axis of reported ones."""
    parts = (
        family.reported(padded[..., edge, : family.n_parameters])
        for edge, family in enumerate(families)
    )
    return np.concatenate([*parts], axis=-1)


def _by_edge(families: Sequence[Family], parameters: HostArray) -> list[HostArray]:
    return np.split(parameters, np.cumsum([family.n_parameters for family in families])[:-1])


def _vine_at(
    structure: Structure, families: Sequence[Family], columns: Labels, parameters: HostArray
) -> Vine:
    parts = zip(families, _by_edge(families, parameters), strict=True)
    return Vine._of(structure, [family.reported_model(values) for family, values in parts], columns)
