# A steam heater on a small gateway: an input card and a flow meter on one RS-485 line, and the
# plant's broker over TLS. The clean coefficient is not known, so it is learned.
version: 1
site: boiler-house
poll: 2 s
backend: numpy  # less memory than ONNX Runtime, and the same numbers
store: {keep: 180 d, max_size: 200 MB}
devices:
  # A path under by-id stays the same when the adapter is plugged in again.
  card: {serial: /dev/serial/by-id/usb-rs485-if00-port0, baud: 19200, parity: E, unit_id: 1}
  meter: {serial: /dev/serial/by-id/usb-rs485-if00-port0, baud: 19200, parity: E, unit_id: 7}
mqtt:
  host: broker.plant.example
  tls: {ca: plant-ca.pem}
  username: boiler-house
  password_file: mqtt-password
  values: [k_f, r_f_trend, time_to_clean_h, quality]
exchangers:
  feed-heater:
    area: 18 m2
    arrangement: shell_and_tube
    hot: {fluid: condensing}
    cold: {fluid: water, design_flow: 40 m3/h}
    limit: {k_ratio: 0.7}
    signals:
      hot_in: {unit: degC, device: card, table: input, address: 0, type: int16, scale: 0.1}
      cold_in: {unit: degC, device: card, table: input, address: 1, type: int16, scale: 0.1}
      cold_out: {unit: degC, device: card, table: input, address: 2, type: int16, scale: 0.1}
      cold_flow: {unit: m3/h, device: meter, address: 100, type: float32, order: CDAB}
