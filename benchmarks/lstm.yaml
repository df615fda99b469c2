# Nearing et al. (2022) in the standard experiment, with default settings, with late or missing
# flow observations. The three networks are trained once, and shared by all cells.
name: lstm
base: standard.yaml

factors:
  network:
    lstm:
      set:
        model: lstm
        calibrator: adam
        assimilator:
          - autoregression
          - {name: autoregression, label: trained_without_gaps, withheld: 0}
          - variational
        periods.validation: null
        forecast.horizon: 1
        metrics: [nse]
        output.forecasts: none
  observations:
    all: {}
    half_missing: {missing_fraction: 0.5}
    most_missing: {missing_fraction: 0.9}
    one_day_late: {lag: 1}
    three_days_late: {lag: 3}

analysis: {metric: nse}
