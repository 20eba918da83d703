"""The model with a site for each parameter and for the responses, for use in other NumPyro code."""
