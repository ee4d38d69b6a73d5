"""The networks of I. Chaparyn's thesis (Kharkiv National University of Radio Electronics, 2023).

They read one plant's raw signals, so they serve that plant alone.
"""
