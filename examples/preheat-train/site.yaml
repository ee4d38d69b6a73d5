# Three exchangers that heat crude in turn. The plant is simulated, by simulate.py.
# In this folder, run: foulwatch plan site.yaml log.csv --horizon '1 year'
version: 1
site: crude-unit
display: {time_zone: Europe/Amsterdam}
maintenance:
  windows:
    - {from: 2027-01-02, every: 2 weeks}    # every other Saturday
    - {from: 2027-09-14, at_once: 3}        # the turnaround
  at_once: 1
  never_together: [[E-102, E-103]]
exchangers:
  E-101: &exchanger
    area: 300 m2
    arrangement: shell_and_tube
    hot: {fluid: {cp: 2400 J/kgK}, design_flow: 45 kg/s}
    cold: {fluid: {cp: 2200 J/kgK}, design_flow: 80 kg/s, feeds: E-102}
    clean: {k: 420 W/m2K, hot_share: 0.5, flow_exponent: 0.7}
    limit: {k_ratio: 0.65}
    last_cleaned: 2025-11-01
    cost: {energy_price: 30 EUR/MWh, cleaning: 25000 EUR, downtime: 2 days}
    signals:
      hot_flow: {unit: kg/s}
      hot_in: {unit: degC}
      hot_out: {unit: degC}
      cold_flow: {unit: kg/s}
      cold_in: {unit: degC}
      cold_out: {unit: degC}
  E-102:
    <<: *exchanger
    cold: {fluid: {cp: 2200 J/kgK}, design_flow: 80 kg/s, feeds: E-103}
    limit: {k_ratio: 0.8}
  E-103:
    <<: *exchanger
    cold: {fluid: {cp: 2200 J/kgK}, design_flow: 80 kg/s}
