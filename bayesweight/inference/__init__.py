"""From a model and its packed trials to posterior draws, by any method.

Nothing here knows a task.
"""
