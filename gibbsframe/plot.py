"""The report's figures, as functions that draw a `Result` on matplotlib axes.

Given `ax`, they touch nothing else. Without it they make a new pyplot figure.
"""

from gibbsframe.report.figures.chains import histogram, trace
from gibbsframe.report.figures.estimates import abundances, maps, sources
from gibbsframe.report.figures.misfit import fit, residuals

__all__ = ["abundances", "fit", "histogram", "maps", "residuals", "sources", "trace"]
