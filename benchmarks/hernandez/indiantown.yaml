# Their high-resolution case: 1,472 cells and 10,304 states, hourly; two weeks of assimilation,
# then one forecast of two weeks. See indiantown_calibration.yaml for the parameters.
name: indiantown

catchment:
  id: indiantown_run
  path: ../../../shared/data/indiantown_run/hourly.csv
  cells: ../../../shared/data/indiantown_run/cells.csv
  latitude: 40.46
  record: [2009-01-01, 2009-09-30]

periods: {test: [2009-07-26, 2009-08-22]}
observations: {start: 2009-07-26}

model:
  name: distributed
  parameters: {canopy: 5, melt: 2.222, infiltration: 0.1414, capacity1: 12.57, capacity2: 258.2,
               capacity3: 230.7, ksat: 2.852, dsmax: 2.55, ds: 0.001004, ws: 0.7922,
               overland_time: 49.21, celerity: 4.999, wedge: 0.1676}

assimilator: {name: optimists, window: 48}
ensemble_size: 100
forecast: {horizon: 336, issue_times: 2009-08-08 23:00}
metrics: [trajectory_nse, trajectory_mare, trajectory_crps]
