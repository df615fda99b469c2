"""From a config to a finished run folder."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydroda.config.document import read_document
from hydroda.config.load import Config, load_config
from hydroda.config.overrides import override
from hydroda.experiment.plan import make_plan
from hydroda.experiment.run_folder import RunFolder
from hydroda.experiment.scheduling.scheduler import Execution, Scheduler
from hydroda.progress import progress_for
from hydroda.store.folder import bytes_held, clear, locked
from hydroda.store.run import Run

log = logging.getLogger("hydroda")


def run(
    config: str | Path | Mapping[str, Any],
    output: str | Path | None = None,
    *,
    jobs: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: bool = False,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Run:
    """Run an experiment into a folder, as `hydroda run` does.

    Args:
        config: A YAML file, or the same settings as a dict. In a dict, a model or a method may
            also be an object, and `{"name": an_assimilator, "label": "mine"}` labels one.
        output: The folder. Default: `runs/<name>`.
        jobs: The number of processes. Default: all cores, if that pays.
        overrides: Values for dotted keys of the config, as `{"forecast.horizon": 5}`.
        force: Whether to replace a different run in the folder.
        scheduler: The address of a dask scheduler, whose workers then do the work.
        progress: Whether to show progress. Default: in a terminal or a notebook.

    Returns:
        The results. Work that failed is logged, and listed in its `failures`.

    Raises:
        HydrodaError: If the config is wrong, no catchment is usable, or the folder is taken.

    Example:
        ```python
        run = hydroda.run("configs/quickstart.yaml", overrides={"ensemble_size": 50})
        run.scores.crpss.sel({"method": "enkf", "period": "test"})
        ```
    """
    loaded = load_config(override(read_document(config), overrides or {}))
    return execute(loaded, output, Execution(jobs, force, scheduler, progress_for(progress)))


def execute(config: Config, output: str | Path | None, execution: Execution) -> Run:
    """Check a config against its data, then compute what its folder lacks."""
    plan = make_plan(config, execution.progress)
    folder = Path(output or Path("runs") / plan.experiment.name)
    run_folder = RunFolder(plan, folder)
    with locked(folder):
        replaced = run_folder.resume(execution.force)
        if run_folder.complete:
            log.info("%s is already complete.", folder)
            return Run(folder, run_folder.manifest)
        scheduler = Scheduler([run_folder], execution)
        with scheduler.workers(folder, bytes_held(folder, replaced)) as workers:
            clear(folder, replaced)
            for message in plan.splits:
                log.info("%s", message)
            plan.log_problems()
            scheduler.run(workers)
    return Run(folder, run_folder.manifest)
