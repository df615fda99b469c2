"""Planning, scheduling and running the stages of an experiment."""
