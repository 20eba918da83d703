"""From a file's bytes to raw tables. Each form is known by its content, and no code in a file is run."""
