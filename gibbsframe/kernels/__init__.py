"""Compiled inner loops: random variates, products with the data, and moves along the ridge."""
