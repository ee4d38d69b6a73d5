"""Judges a bundle through the real monitor, beside a spreadsheet. It needs no PyTorch."""
