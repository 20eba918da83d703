"""The result of fitting: how it is made, read and stored."""
