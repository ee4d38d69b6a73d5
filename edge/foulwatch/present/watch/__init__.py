"""What a subscriber sees of the gateways on a broker: `foulwatch watch`, and the demo's screen."""
