# A condenser with a constant flow and no meter. The plant is simulated.
# In this folder, run: foulwatch replay site.yaml log.csv
version: 1
site: sim
exchangers:
  e1:
    area: 29.3 m2
    arrangement: shell_and_tube
    hot:
      fluid: condensing
      design_in: 41.0 degC
    cold:
      fluid: water
      # The data sheet's point, at which the clean K holds.
      design_flow: 100.9 m3/h
      design_in: 25.0 degC
      design_out: 35.0 degC
      # No meter: the flow is taken as the design flow.
      constant_flow: true
    limit: {r_f: 0.000126 m2K/W}
    # The log starts here; a clean K that is not given is learned from it.
    last_cleaned: '2026-03-04T00:00:00Z'
    signals:
      hot_in: {unit: degC, accuracy: 0.1 K}
      cold_in: {unit: degC, accuracy: 0.1 K}
      cold_out: {unit: degC, accuracy: 0.1 K}
