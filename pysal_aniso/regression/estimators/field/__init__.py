"""A Matern field with a nugget, by Vecchia's approximation."""
