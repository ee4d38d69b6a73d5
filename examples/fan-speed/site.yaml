# An air-cooled gas cooler with variable-speed fans. The plant is simulated.
# In this folder, run: foulwatch replay site.yaml log.csv
version: 1
site: sim
exchangers:
  e1:
    area: 138 m2
    arrangement: crossflow
    hot:
      fluid:
        cp: {20 degC: 2628 J/kgK, 45 degC: 2587 J/kgK, 70 degC: 2591 J/kgK, 95 degC: 2623 J/kgK}
        density:
          20 degC: 40.07 kg/m3
          45 degC: 35.82 kg/m3
          70 degC: 32.52 kg/m3
          95 degC: 29.85 kg/m3
        viscosity:
          20 degC: 0.012 cP
          45 degC: 0.01267 cP
          70 degC: 0.01335 cP
          95 degC: 0.01401 cP
        conductivity:
          20 degC: 0.03808 W/mK
          45 degC: 0.04099 W/mK
          70 degC: 0.04428 W/mK
          95 degC: 0.04789 W/mK
      # The data sheet's point, at which the clean K holds.
      design_flow: 108.7 t/h
      design_in: 82.0 degC
      design_out: 43.2 degC
    cold:
      fluid: air
      design_flow: 660.7 t/h
      design_in: 21.0 degC
    limit: {r_f: 0.000671 m2K/W}
    # The log starts here; a clean K that is not given is learned from it.
    last_cleaned: '2026-03-04T00:00:00Z'
    # Which outlet is held, and by which valve.
    control: {holds: hot_out, valve: cold, set_point: 48.5 degC}
    signals:
      # In place of an air meter.
      fan_speed: {unit: '%'}
      hot_flow: {unit: t/h, accuracy: 1 %}
      hot_in: {unit: degC, accuracy: 0.1 K}
      hot_out: {unit: degC, accuracy: 0.1 K}
      cold_in: {unit: degC, accuracy: 0.1 K}
