# Water to water, with a totaliser for one flow. The plant is simulated.
# In this folder, run: foulwatch replay site.yaml log.csv
version: 1
site: sim
exchangers:
  e1:
    area: 53 m2
    arrangement: shell_and_tube
    hot:
      fluid: water
      # The data sheet's point, at which the clean K holds.
      design_flow: 149.5 m3/h
      design_in: 66.0 degC
      design_out: 44.2 degC
    cold:
      fluid: water
      design_flow: 177.5 m3/h
      design_in: 24.0 degC
      design_out: 42.0 degC
    # From the data sheet, without its fouling allowance.
    clean: {k: 3752 W/m2K}
    limit: {r_f: 0.000131 m2K/W}
    # The log starts here; a clean K that is not given is learned from it.
    last_cleaned: '2026-03-04T00:00:00Z'
    signals:
      hot_flow: {unit: m3/h, accuracy: 1 %}
      hot_in: {unit: degC, accuracy: 0.1 K}
      hot_out: {unit: degC, accuracy: 0.1 K}
      cold_in: {unit: degC, accuracy: 0.1 K}
      cold_out: {unit: degC, accuracy: 0.1 K}
      # A running count, in place of a flow.
      cold_total: {unit: m3, rolls_over_at: 100000}
