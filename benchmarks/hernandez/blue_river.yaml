# The continuous comparison of Hernández and Liang (2018) on the Blue River: five months, 30
# particles, and no noise. See blue_river_calibration.yaml for the parameters.
name: blue_river

catchment:
  id: blue_river
  path: ../../../shared/data/blue_river/discharge.csv
  cells: ../../../shared/data/blue_river/cells.csv
  reaches: ../../../shared/data/blue_river/reaches.csv
  cell_weather: ../../../shared/data/blue_river/forcing/{cell}
  cell_weather_header: year month day precipitation tmax tmin wind
  record: [1996-01-01, 1997-12-31]

periods: {test: [1996-11-01, 1997-03-31]}
observations: {start: 1996-10-16}

model:
  name: distributed
  parameters: {canopy: 5, melt: 11.03, infiltration: 0.07474, capacity1: 143.1, capacity2: 94.47,
               capacity3: 50.6, ksat: 1, dsmax: 7.332, ds: 0.01093, ws: 0.95,
               overland_time: 17.06, celerity: 4.968, wedge: 0.2325}

assimilator:
  - name: optimists
    window: 7
    objectives: [nse, mare, likelihood]
    <<: &published {initial_lag: 60, state_noise: 0, forcing_noise: {precipitation: 0, pet: 0, temperature: 0}}
  - {name: particle_filter, threshold: 1, resampling: multinomial, regularisation: 1, observation_noise: 0.2, <<: *published}
  - {name: optimists, label: optimists_default}
  - {name: particle_filter, label: particle_filter_default}
  - enkf
  - variational

ensemble_size: 30
forecast: {horizon: 12}
metrics: [crps, crpss, nse, nse_l1, mare, density]
