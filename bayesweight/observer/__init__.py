"""The mathematics of the encoding-decoding observer."""
