"""Is dependence directional? One answer from a model on links and a field."""
