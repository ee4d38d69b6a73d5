"""What a subscriber receives, shown in a terminal: the view of `watch` and `demo`."""
