"""From the rows of a file to a row for each trial."""
