"""Direction that varies across the map."""
