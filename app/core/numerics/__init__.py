"""Numerical tools for designs: curves, quadrature, isotonic regression and tabulation."""
