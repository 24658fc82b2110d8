"""A fit as the user sees it, for any estimator."""
