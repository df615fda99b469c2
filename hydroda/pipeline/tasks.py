"""The files that a plan calls for, and the task that makes each."""

from dataclasses import dataclass

from hydroda.assimilation.open_loop import OpenLoop
from hydroda.pipeline.plan import Plan
from hydroda.pipeline.stages import Calibrate, Hindcast, Task, Train


@dataclass(frozen=True)
class Product:
    """`label` is the method that the file belongs to; None for the run's own calibration."""

    file: str
    label: str | None
    task: Task


def list_products(plan: Plan) -> list[Product]:
    """Methods with the same model and calibrator share one calibration."""
    experiment, products = plan.experiment, []
    common = (experiment.forecast, experiment.metrics, experiment.output)
    for site in plan.sites:
        main = Calibrate(site, experiment.model, experiment.calibrator, experiment.seed)
        products.append(Product(f"{site.id}/simulation.nc", None, main))
        fits = {main.key: main}
        methods = {"open_loop": Train(main, OpenLoop(), 1), "persistence": None}
        for entry in experiment.assimilator:
            fit = Calibrate(
                site, entry.model or main.model, entry.calibrator or main.calibrator, main.seed
            )
            if fits.setdefault(fit.key, fit) is fit:
                products.append(
                    Product(f"{site.id}/simulations/{entry.label}.nc", entry.label, fit)
                )
            methods[entry.label] = Train(fits[fit.key], entry.method, experiment.ensemble_size)
        for label, trained in methods.items():
            task = Hindcast(trained.calibration if trained else main, trained, *common)
            products.append(Product(f"{site.id}/{label}.nc", label, task))
    return products
