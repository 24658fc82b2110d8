"""Draws results and computes nothing. Imported only when a plot is asked for."""
