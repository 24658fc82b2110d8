"""Tests of the field, and intervals for the slopes of its covariates."""
