"""The verdict's test of isotropy, which the models use too."""
