"""The Gaussian and t copulas. Stored models look for their classes here."""

from gpucop.copulas._elliptical.models import Gaussian as Gaussian
from gpucop.copulas._elliptical.models import StudentT as StudentT
