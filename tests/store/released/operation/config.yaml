name: operation
seed: 0
catchment:
- id: leaf_river
  path: /study/leaf_river.csv
  format: table
  forcing: [daymet]
  columns: {time: null, precipitation: 'precipitation [mm/d]', temperature: null, tmin: null, tmax: null,
    pet: 'pet [mm/d]', discharge: 'discharge [mm/d]', discharge_time: null, flag: null, simulated: null}
  units: {precipitation: mm/d, temperature: null, pet: mm/d, discharge: mm/d, simulated: null}
  discharge_path: null
  sheet: null
  station: null
  encoding: null
  decimal: null
  date_order: null
  time_zone: null
  missing_values: [-999.0, -9999.0, -99.9, -999.9, -99999.0]
  bad_flags: []
  fill: {precipitation: null, temperature: null, pet: null, longest: null}
  record: null
  area_km2: null
  latitude: null
  elevation_bands_m: []
  cells: null
  reaches: null
  cell_weather: null
  cell_weather_header: []
  attributes: {}
periods:
  warm_up: 181
  calibration: [1957-07, 1958-12]
  validation: [1959-01, 1959-06]
  test: [1959-07, 1959-12]
model:
  name: gr4j
  parameters: {}
  bounds: {}
  snow: none
  mean_annual_snowfall_mm: null
calibrator: {name: sce_ua, objective: nse, transform: none, complexes: 4, max_evaluations: 50000, tolerance: 1.0e-05,
  patience: 5}
assimilator:
- name: elm
  label: elm
  neurons: 5
  inputs: [discharge_0, vertical_inflow_0]
  selection: {most: 8, least_gain: 0.02}
  states: null
  transform: log
  bounded: true
  observation_noise: 0.08
  anchored: true
  search: null
  forgetting: null
postprocessor:
- {name: error_model, label: null, power: 0.25}
- name: blend
  label: null
  sources: [elm+error_model, elm]
ensemble_size: 4
forecast: {horizon: 2, every: 7, issue_times: null, weather: null}
observations: {start: null, lag: 0, missing_fraction: 0.0, mean_gap: 5.0}
sensitivity: null
metrics: [crps, nse]
output: {forecasts: none, states: summary}
