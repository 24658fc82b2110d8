"""Weights split by direction."""
