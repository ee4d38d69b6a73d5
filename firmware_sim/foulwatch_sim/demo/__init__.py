"""`foulwatch demo`: the whole path, from Modbus to a subscriber, in accelerated time."""
