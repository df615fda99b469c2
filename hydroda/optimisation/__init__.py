"""Multi-objective optimisation, shared by the calibrator `pareto` and by OPTIMISTS."""
