"""The stored fit: one netCDF file of arrays and JSON. Reading it runs no code from it."""
