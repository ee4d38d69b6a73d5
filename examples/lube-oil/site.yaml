# A lube-oil cooler, with seasonal water in its tubes. The plant is simulated.
# In this folder, run: foulwatch replay site.yaml log.csv
version: 1
site: sim
exchangers:
  e1:
    area: 32.3 m2
    arrangement: shell_and_tube
    hot:
      fluid: {api_gravity: 30.5, viscosity: {40 degC: 46 cSt, 100 degC: 6.8 cSt}}
      # The data sheet's point, at which the clean K holds.
      design_flow: 42.22 m3/h
      design_in: 73.0 degC
      design_out: 49.2 degC
    cold:
      fluid: water
      design_flow: 34.4 m3/h
      design_in: 23.0 degC
      design_out: 34.8 degC
    # From the data sheet, without its fouling allowance.
    clean: {k: 481.6 W/m2K}
    limit: {r_f: 0.00102 m2K/W}
    # The log starts here; a clean K that is not given is learned from it.
    last_cleaned: '2026-03-04T00:00:00Z'
    signals:
      hot_flow: {unit: m3/h, accuracy: 1 %}
      hot_in: {unit: degC, accuracy: 0.1 K}
      hot_out: {unit: degC, accuracy: 0.1 K}
      cold_flow: {unit: m3/h, accuracy: 1 %}
      cold_in: {unit: degC, accuracy: 0.1 K}
      cold_out: {unit: degC, accuracy: 0.1 K}
