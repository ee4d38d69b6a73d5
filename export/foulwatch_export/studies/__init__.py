"""Offline engineering studies. Nothing here runs on a gateway."""
