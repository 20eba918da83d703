"""Running work: compiling, jobs, executors and checkpoints. Nothing here knows a model."""
