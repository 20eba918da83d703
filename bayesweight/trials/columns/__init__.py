"""What each of a file's columns means: which of ours it is, and what its values stand for."""
