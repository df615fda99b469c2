"""From a config to a run folder: planning, tasks and their scheduling. It holds no science."""
