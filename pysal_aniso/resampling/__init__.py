"""Seeds, parallel replications and simulated p-values."""
