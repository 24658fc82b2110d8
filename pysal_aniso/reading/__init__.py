"""Users' files, and xarray's objects, as the GeoDataFrame that is analysed."""
