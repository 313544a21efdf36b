"""Abundances that follow a first-order reaction scheme."""

from gibbsframe_kinetics.prior import Kinetics

__all__ = ["Kinetics"]
