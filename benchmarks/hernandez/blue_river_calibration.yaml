# Blue River's flow starts with its first scenario, so the parameters of the other files here come
# from this calibration on the same record, as the paper's did. The data is not bundled.
name: blue_river_calibration

catchment:
  id: blue_river
  path: ../../../shared/data/blue_river/discharge.csv
  cells: ../../../shared/data/blue_river/cells.csv
  reaches: ../../../shared/data/blue_river/reaches.csv
  cell_weather: ../../../shared/data/blue_river/forcing/{cell}
  cell_weather_header: year month day precipitation tmax tmin wind
  record: [1996-01-01, 1997-12-31]

periods:
  calibration: [1996-10-16, 1997-12-29]
  test: [1997-12-30, 1997-12-31]
observations: {start: 1997-12-31}

model: distributed
calibrator: {name: sce_ua, objective: nse_l1}
assimilator: none
ensemble_size: 2
forecast: {horizon: 1}
metrics: [nse, nse_l1, mare]
