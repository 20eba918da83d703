"""What models are made of: parameters, observers and rival weighting functions.

None knows a task.
"""
