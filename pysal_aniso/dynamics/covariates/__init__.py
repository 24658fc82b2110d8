"""The covariates of LDMS, from the forms that users give to values over time."""
