"""Users' objects, converted and checked in one place."""
