"""How innovations and regressors become y, whatever the estimator."""
