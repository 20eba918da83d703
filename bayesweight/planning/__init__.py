"""Before the data are in: how many people, which stimuli, and the next trial."""
