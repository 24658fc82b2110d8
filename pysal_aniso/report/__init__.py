"""The one-call analysis."""
