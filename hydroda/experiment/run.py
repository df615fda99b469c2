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
    """Run an experiment, from a YAML file or the same settings as a dict, into `output`.

    `overrides` maps dotted keys to values. A bad config, unusable data or an occupied folder
    raises `HydrodaError`. Work that fails after that is logged, and listed in `Run.failures`.
    """
    loaded = load_config(override(read_document(config), overrides or {}))
    return execute(loaded, output, Execution(jobs, force, scheduler, progress_for(progress)))


def execute(config: Config, output: str | Path | None, execution: Execution) -> Run:
    plan = make_plan(config, execution.progress)
    folder = Path(output or Path("runs") / plan.experiment.name)
    run_folder = RunFolder(plan, folder)
    with locked(folder):
        replaced = run_folder.inspect(execution.force)
        if run_folder.complete:
            log.info("%s is already complete.", folder)
            return Run(folder, run_folder.manifest)
        engine = Scheduler([run_folder], execution)
        with engine.workers(folder, bytes_held(folder, replaced)) as workers:
            clear(folder, replaced)
            for message in plan.splits:
                log.info("%s", message)
            plan.log_problems()
            engine.run(workers)
    return Run(folder, run_folder.manifest)
