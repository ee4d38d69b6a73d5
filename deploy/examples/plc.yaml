# One plate heater, read from a PLC over Modbus TCP, with the broker on the gateway itself.
# Copy it to /etc/foulwatch/site.yaml, put in your plant's values, and run `foulwatch check` on it.
version: 1
site: sugar-mill
devices:
  plc: {tcp: "plc.plant.example:502", unit_id: 1}
mqtt: {host: 127.0.0.1}
exchangers:
  phe2:
    area: 92 m2
    arrangement: counterflow
    hot: {fluid: water, design_flow: 65 m3/h}
    cold: {fluid: {sucrose: 14 %}, design_flow: 265 m3/h}
    clean: {k: 2480 W/m2K}
    limit: {r_f: 1.9e-4 m2K/W}
    signals:
      # address counts from 0: a manual's 40001 is holding register 0.
      hot_flow: {unit: m3/h, device: plc, table: holding, address: 0, type: float32}
      hot_in: {unit: degC, device: plc, table: holding, address: 2, type: float32}
      hot_out: {unit: degC, device: plc, table: holding, address: 4, type: float32}
      cold_flow: {unit: m3/h, device: plc, table: holding, address: 6, type: float32}
      cold_in: {unit: degC, device: plc, table: holding, address: 8, type: float32}
      cold_out: {unit: degC, device: plc, table: holding, address: 10, type: float32}
