"""A fitted field at new places: points, polygons, draws and rasters."""
