"""Covariances and tests, for any estimator."""
