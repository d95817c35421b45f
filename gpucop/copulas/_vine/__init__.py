"""Vine copulas. Stored models look for DVine in this module."""

from gpucop.copulas._vine.d_vine import DVine as DVine
from gpucop.copulas._vine.model import Vine as Vine
