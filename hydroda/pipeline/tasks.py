"""The files that a plan calls for, and the task that makes each."""

from dataclasses import dataclass

from hydroda.assimilation.open_loop import OpenLoop
from hydroda.calibration.protocol import Calibrator
from hydroda.models.protocol import ModelOptions
from hydroda.pipeline.plan import Plan
from hydroda.pipeline.site import Site
from hydroda.pipeline.stages import Analyse, Calibrate, Hindcast, Prepare, Task, Train


@dataclass(frozen=True)
class Product:
    """`label` is the method that the file belongs to; None for the run's own calibration."""

    file: str
    label: str | None
    task: Task


def list_products(plan: Plan) -> list[Product]:
    """Methods with the same model and calibrator share one calibration."""
    experiment, products = plan.experiment, []
    members, seen = experiment.ensemble_size, experiment.observations
    common = (seen, experiment.forecast, experiment.metrics, experiment.output)

    def calibration(
        site: Site, model: ModelOptions | None = None, calibrator: Calibrator | None = None
    ) -> Calibrate:
        prepared, calibrator = (
            Prepare(site, model or experiment.model, experiment.seed),
            calibrator or experiment.calibrator,
        )
        return Calibrate(prepared, calibrator, members if calibrator.gives_ensemble else 1)

    for site in plan.sites:
        main = calibration(site)
        products.append(Product(f"{site.id}/simulation.nc", None, main))
        if experiment.sensitivity:
            products.append(
                Product(
                    f"{site.id}/sensitivity.nc",
                    None,
                    Analyse(main.prepared, experiment.sensitivity),
                )
            )
        fits = {main.key: main}
        methods = {"open_loop": Train(main, OpenLoop(), 1, seen), "persistence": None}
        for entry in experiment.assimilator:
            fit = calibration(site, entry.model, entry.calibrator)
            if fits.setdefault(fit.key, fit) is fit:
                products.append(
                    Product(f"{site.id}/simulations/{entry.label}.nc", entry.label, fit)
                )
            methods[entry.label] = Train(fits[fit.key], entry.method, members, seen)
        for label, trained in methods.items():
            task = Hindcast(trained.calibration if trained else main, trained, *common)
            products.append(Product(f"{site.id}/{label}.nc", label, task))
    return products
