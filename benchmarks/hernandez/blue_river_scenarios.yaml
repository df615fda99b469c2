# Their first experiment: two weeks of assimilation, then one forecast of two weeks, in three
# scenarios. The paper's table of levels was not available: these are reconstructed from its text.
name: blue_river_scenarios
base: blue_river.yaml

factors:
  scenario:
    rainy: {set: {observations.start: 1996-10-15, periods.test: [1996-10-15, 1996-11-11], forecast: {horizon: 14, issue_times: 1996-10-28}}}
    dry_then_wet: {set: {observations.start: 1997-01-15, periods.test: [1997-01-15, 1997-02-11], forecast: {horizon: 14, issue_times: 1997-01-28}}}
    wet_then_dry: {set: {observations.start: 1997-06-01, periods.test: [1997-06-01, 1997-06-28], forecast: {horizon: 14, issue_times: 1997-06-14}}}
  metrics: {trajectory: [trajectory_mare, trajectory_nse, trajectory_crps]}
  assimilator:
    optimists: {name: optimists, initial_lag: 60, state_noise: 0, forcing_noise: {precipitation: 0, pet: 0, temperature: 0}}
  assimilator.window: [1, 5, 14]
  assimilator.objectives: {one: [mae], two: [mae, likelihood]}
  assimilator.sampled: {sampled: 1, optimised: 0.4}
  assimilator.kernels: [diagonal, full]
  ensemble_size: [100, 500]
replicates: 2
analysis: {metric: trajectory_mare, lead: 14}
