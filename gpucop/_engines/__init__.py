"""The primitives that statistics are built on: once as a definition, and tuned twice.

These are the names that a statistic needs. None of them tells it where it runs.
"""

from gpucop._engines import costs
from gpucop._engines.costs import Cost
from gpucop._engines.interface import Engine, Shortcuts
from gpucop._engines.pooled_scores import Tolerance
from gpucop._engines.records import Arrangements, CentredGrams, PairTerms, Pools, Ranks, Resamples
from gpucop._engines.select import cpu_engine, engine_for, run_on
from gpucop._engines.subset_plan import SubsetPlan
from gpucop._engines.tracing import graph, loops
from gpucop._engines.tracing.derivatives import derivative, with_derivatives
from gpucop._engines.tracing.formula import Formula
