"""The public classes over ``explore``, which can ask for the verdict on direction."""
