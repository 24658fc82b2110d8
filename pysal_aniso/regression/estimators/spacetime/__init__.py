"""The dynamic panel with a directional time lag."""
