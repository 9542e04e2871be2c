# A plain install and a quick part of the tests, on each system. .ci/run is the whole suite.
name: Systems

on: [push, pull_request]

permissions:
  contents: read

jobs:
  quick:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 20
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Install without a compiler
        run: "pip install --only-binary :all: . hypothesis pytest"
      - name: Test
        run: tr -d '\r' < tests/portable.txt | xargs python -m pytest
      - name: Analyse the example
        working-directory: ${{ runner.temp }}
        run: |
          simcd example study --blood
          simcd fit study/runs --sheet study/samples.csv --design "~ condition" --sample donor --out out
