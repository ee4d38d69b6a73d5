"""The state folder: stored results and events, monitor state, and what is still to be sent.

One process at a time writes, the one that holds the folder's lock. Anyone may read.
"""
