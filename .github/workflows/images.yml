name: Images

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  image:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        board:
          - qemu-linux
          - qemu-freebsd
          - qemu-freebsd-uefi
          - apu2
          - protectli-fw4b
          - lanner-c2518
          - pc-intel-bypass
    env:
      BOARD: ${{ matrix.board }}
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-node@v7
        with:
          node-version: 24
      # A key is written once, so each run has its own and starts from the board's latest.
      - uses: actions/cache@v6
        with:
          path: |
            ~/.cache/nettap/downloads
            ~/.cache/nettap/steps
          key: nettap-${{ matrix.board }}--${{ github.run_id }}
          restore-keys: nettap-${{ matrix.board }}--
      - run: bin/install
      - name: Fetch the official FreeBSD sets
        if: matrix.board != 'qemu-linux'
        run: node bin/nettap.js fetch
      - name: Build
        run: node bin/nettap.js build "$BOARD"
      - name: Build again with no cached step, and compare
        run: node bin/nettap.js verify "out/$BOARD"
      - name: Boot, and pass traffic through
        if: startsWith(matrix.board, 'qemu-')
        run: |
          sudo apt-get update
          sudo apt-get install -y --no-install-recommends qemu-system-x86 ovmf
          node bin/nettap.js run "$BOARD" --check --locked
      - run: node bin/nettap.js cache prune --older-than 7d
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.board }}
          path: |
            out/${{ matrix.board }}
            nettap.lock
          if-no-files-found: error

  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        debian: [bookworm, trixie]
    # The tests make network namespaces and loop devices, and load AF_XDP programs.
    container:
      image: node:24-${{ matrix.debian }}
      options: --privileged --volume /dev:/dev
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
      - run: git config --global --add safe.directory "$PWD"
      - run: bin/install
      - run: node bin/nettap.js fetch
      - name: Test both bases, and fail on any skip
        run: npm test -- --strict
