"""Movement in the Moran scatter plot: description, inference and forecasts."""
