# The three scenarios and the continuous comparison with the real VIC 4.2, whose `vicNl` must be on
# the PATH. A run of it costs a third of a second however short, hence 10 particles and few issues.
name: blue_river_vic
base: blue_river.yaml

factors:
  model:
    vic:                       # from blue_river_calibration.yaml with this model, in 400 runs
      name: vic
      global_file: ../../../shared/data/blue_river/vic/global.txt
      parameters: {infilt: 0.1126, ds: 0.155, dsmax: 0.12, ws: 1.393, depth2: 0.9349, depth3: 1.686,
                   overland_time: 11.09, celerity: 4.355, wedge: 0.3832}
  ensemble_size: [10]
  metrics: {both: [crpss, nse, mare, trajectory_mare]}
  assimilator:
    optimists:
      name: optimists
      window: 7
      objectives: [nse, mare, likelihood]
      <<: &published {initial_lag: 60, state_noise: 0, forcing_noise: {precipitation: 0, pet: 0, temperature: 0}}
    particle_filter: {name: particle_filter, threshold: 1, resampling: multinomial, regularisation: 1, observation_noise: 0.2, <<: *published}
  scenario:
    rainy: {set: {observations.start: 1996-10-15, periods.test: [1996-10-15, 1996-11-11], forecast: {horizon: 14, issue_times: 1996-10-28}}}
    dry_then_wet: {set: {observations.start: 1997-01-15, periods.test: [1997-01-15, 1997-02-11], forecast: {horizon: 14, issue_times: 1997-01-28}}}
    wet_then_dry: {set: {observations.start: 1997-06-01, periods.test: [1997-06-01, 1997-06-28], forecast: {horizon: 14, issue_times: 1997-06-14}}}
    continuous: {set: {forecast.every: 5}}
