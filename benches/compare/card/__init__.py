"""Measures one GPU within a time limit: for `run.py gpu`, and as the program of `run.py bundle`.

Whatever touches the GPU runs in another process, so a hang or a crash costs one result, and never the run.
"""
