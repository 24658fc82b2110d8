name: tests

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 4 * * 1" # weekly, to meet new releases of the libraries
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

env:
  PYTHON: python
  # The source studies' data are not in the repository. With CI set, their tests would
  # fail instead of skipping.
  CI: ""

defaults:
  run:
    shell: bash

jobs:
  make:
    name: ${{ matrix.targets }} (${{ matrix.os }}, ${{ matrix.python }})
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", targets: lint docs }
          - { os: ubuntu-latest, python: "3.11", targets: test }
          - { os: macos-latest, python: "3.12", targets: test }
          - { os: windows-latest, python: "3.12", targets: test }
          - { os: ubuntu-latest, python: "3.11", targets: test-lowest }
          - { os: ubuntu-latest, python: "3.13", targets: test-newest }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: setup.cfg
      - if: runner.os == 'Windows'
        run: choco install make --no-progress
      - run: make ${{ matrix.targets }}
