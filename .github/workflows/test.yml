name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: make lint
      - run: make test
      - run: make check-install
      - run: make check-install FROM=lowest

  # Without make, which Windows lacks, and without the snapshots, whose digits are those of Linux on x86.
  portable:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: python -m pip install --no-deps --requirement requirements.txt --editable .
      - run: python -m pytest --numprocesses 2 --ignore tests/test_notebooks.py
      - run: python tests/install/check.py
        if: ${{ !cancelled() }}
