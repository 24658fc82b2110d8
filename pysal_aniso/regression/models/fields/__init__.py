"""What stands behind ``ML_Matern``: one class for each kind of response."""
