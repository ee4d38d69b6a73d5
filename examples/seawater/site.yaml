# Water cooled by seawater. The plant is simulated.
# In this folder, run: foulwatch replay site.yaml log.csv
version: 1
site: sim
exchangers:
  e1:
    area: 48 m2
    arrangement: counterflow
    hot:
      fluid: water
      # The data sheet's point, at which the clean K holds.
      design_flow: 91.37 m3/h
      design_in: 67.0 degC
      design_out: 37.8 degC
    cold:
      fluid: seawater
      design_flow: 164.6 m3/h
      design_in: 25.0 degC
      design_out: 41.2 degC
    # From the data sheet, without its fouling allowance.
    clean: {k: 3396 W/m2K}
    limit: {r_f: 0.000145 m2K/W}
    # The log starts here; a clean K that is not given is learned from it.
    last_cleaned: '2026-03-04T00:00:00Z'
    signals:
      hot_flow: {unit: m3/h, accuracy: 1 %}
      hot_in: {unit: degC, accuracy: 0.1 K}
      hot_out: {unit: degC, accuracy: 0.1 K}
      cold_flow: {unit: m3/h, accuracy: 1 %}
      cold_in: {unit: degC, accuracy: 0.1 K}
      cold_out: {unit: degC, accuracy: 0.1 K}
