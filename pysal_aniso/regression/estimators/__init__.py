"""Ways from a design to an estimate."""
