# `make hooks` installs these. They run the tools in .venv, so they agree with `make lint`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi, markdown]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^(hydroda/|pyproject\.toml)
        pass_filenames: false
      - id: import-linter
        name: layers of imports
        entry: .venv/bin/lint-imports
        language: system
        files: ^(hydroda/|pyproject\.toml)
        pass_filenames: false
