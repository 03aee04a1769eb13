# This workflow has been checked with actionlint, and has not been run.
name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read

jobs:
  linux:
    # The script installs Debian's packages.
    runs-on: ubuntu-latest
    container: rust:1-trixie
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: rustup component add clippy rustfmt
      - run: .ci/run

  others:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - run: rustup update stable
      - run: cargo test
      - if: runner.os == 'macOS'
        run: 'cargo test --features wgpu --test suite -- gpu::'
        env:
          BURN_QR_TYPES: f32,c32
