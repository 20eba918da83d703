"""Choice: the answer is one of two gambles."""
