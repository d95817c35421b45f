"""The vines that several tests use."""

from benchmarks.random_vines import random_vine
from gpucop import copulas

FLOOD = copulas.Vine(
    [
        ("peak", "volume", [], copulas.Gumbel(2)),
        ("volume", "duration", [], copulas.Rotated(copulas.Clayton(1.5), 90)),
        ("peak", "duration", ["volume"], copulas.Gaussian(-0.4)),
    ]
)
FIVE = random_vine(0, 5)


def relabelled(vine, labels):
    new = dict(zip(vine.columns, labels, strict=True))
    edges = [(new[a], new[b], [new[v] for v in given], pair) for a, b, given, pair in vine.edges]
    return copulas.Vine(edges, labels)


def shape_of(edges):
    """The trees alone, whatever the order of the edges and of each edge's variables."""
    return {(frozenset(edge[:2]), frozenset(edge[2])) for edge in edges}
