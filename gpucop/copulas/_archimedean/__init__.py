"""The Clayton, Gumbel and Frank copulas. Stored models look for their classes here."""

from gpucop.copulas._archimedean.clayton import Clayton as Clayton
from gpucop.copulas._archimedean.frank import Frank as Frank
from gpucop.copulas._archimedean.gumbel import Gumbel as Gumbel
