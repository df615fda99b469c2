name: lstm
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
  calibration: [1957-07, 1959-06]
  validation: null
  test: [1959-07, 1959-12]
model:
  name: lstm
  parameters: {}
  bounds: {}
  cells: 4
  inputs: [precipitation, pet]
  attributes: null
  flow_scaling: catchment
calibrator: {name: adam, epochs: 30, sequence_length: 30, loss_steps: 24, start: carried, batch: 16, learning_rate: 0.03,
  loss: nse, clip: 1.0, target_noise: 0.005, forget_bias: 3.0, dropout: 0.25, weight_decay: 0.1, networks: 1,
  folds: null, device: cpu, threads: 1}
assimilator:
- {name: autoregression, label: autoregression, lag: 1, withheld: 0.25, mean_gap: 5.0}
- {name: variational, label: variational, observation_noise: 0.07, observation_floor: 0.001, window: null,
  states: null, background_error: 3.0, iterations: 8, learning_rate: 0.1, decay: 0.9, least_rate: 1.0e-06,
  regularisation: 0.01, history: 1}
postprocessor: []
ensemble_size: 4
forecast: {horizon: 2, every: 7, issue_times: null, weather: null}
observations: {start: null, lag: 0, missing_fraction: 0.0, mean_gap: 5.0}
sensitivity: null
metrics: [crps, nse]
output: {forecasts: none, states: summary}
