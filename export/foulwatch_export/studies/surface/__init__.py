"""Surface models: from a table to a fitted model, and from that to the best inputs."""
