"""The work that a plan calls for."""

from hydroda.assimilation.open_loop import OpenLoop
from hydroda.pipeline.plan import Plan
from hydroda.pipeline.stages import Calibrate, Hindcast


def list_tasks(plan: Plan) -> tuple[list[Calibrate], list[Hindcast]]:
    """Methods with the same model and calibrator share one calibration."""
    experiment = plan.experiment
    calibrations: list[Calibrate] = []
    hindcasts: list[Hindcast] = []
    common = (experiment.forecast, experiment.metrics)
    for site in plan.sites:
        main = Calibrate(site, None, experiment.model, experiment.calibrator, experiment.seed)
        own = [main]
        hindcasts.append(Hindcast(main, "open_loop", OpenLoop(), 1, *common))
        hindcasts.append(Hindcast(main, "persistence", None, 1, *common))
        for entry in experiment.assimilator:
            wanted = (entry.model or main.model, entry.calibrator or main.calibrator)
            fit = next((each for each in own if (each.model, each.calibrator) == wanted), None)
            if fit is None:
                own.append(fit := Calibrate(site, entry.label, *wanted, experiment.seed))
            hindcasts.append(
                Hindcast(fit, entry.label, entry.method, experiment.ensemble_size, *common)
            )
        calibrations += own
    return calibrations, hindcasts
