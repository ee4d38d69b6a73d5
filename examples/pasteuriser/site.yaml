# A milk heater that is washed in place, with no stop. The plant is simulated.
# In this folder, run: foulwatch replay site.yaml log.csv
version: 1
site: sim
exchangers:
  e1:
    area: 6.1 m2
    arrangement: counterflow
    hot:
      fluid: water
      # The data sheet's point, at which the clean K holds.
      design_flow: 14.56 m3/h
      design_in: 78.0 degC
      design_out: 67.0 degC
    cold:
      fluid:
        cp: {40 degC: 3906 J/kgK, 60 degC: 3911 J/kgK, 80 degC: 3923 J/kgK}
        density: {40 degC: 1024 kg/m3, 60 degC: 1015 kg/m3, 80 degC: 1003 kg/m3}
        viscosity: {40 degC: 1.306 cP, 60 degC: 0.9324 cP, 80 degC: 0.7085 cP}
        conductivity: {40 degC: 0.566 W/mK, 60 degC: 0.5862 W/mK, 80 degC: 0.6006 W/mK}
      design_flow: 8.464 m3/h
      design_in: 53.0 degC
      design_out: 72.4 degC
    # From the data sheet, without its fouling allowance.
    clean: {k: 3243 W/m2K}
    limit: {r_f: 0.000152 m2K/W}
    # The log starts here; a clean K that is not given is learned from it.
    last_cleaned: '2026-03-04T00:00:00Z'
    # Which outlet is held, and by which valve.
    control: {holds: cold_out, valve: hot, set_point: 72.4 degC}
    signals:
      hot_flow: {unit: m3/h, accuracy: 1 %}
      hot_in: {unit: degC, accuracy: 0.1 K}
      hot_out: {unit: degC, accuracy: 0.1 K}
      cold_flow: {unit: m3/h, accuracy: 1 %}
      cold_in: {unit: degC, accuracy: 0.1 K}
      cold_out: {unit: degC, accuracy: 0.1 K}
      # Other rows stay out of the trend and the operating hours.
      in_service: {column: mode, values: [PRODUCTION]}
