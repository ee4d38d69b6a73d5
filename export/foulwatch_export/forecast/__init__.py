"""The shipped LSTM: its training examples, the network and its training."""
