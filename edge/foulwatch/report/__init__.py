"""The HTML report, and the verdict in plain words."""
