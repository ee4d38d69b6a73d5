"""Sparkplug B 3.0: the gateway as an edge node, each exchanger as one of its devices."""
