name: Image

on: [push, pull_request]

permissions:
  contents: read

jobs:
  image:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-node@v7
        with:
          node-version: 24
      - uses: actions/cache@v6
        with:
          path: ~/.cache/nettap
          key: nettap-${{ hashFiles('nettap.lock', 'package-lock.json', 'board.json') }}
          restore-keys: nettap-
      - run: sudo apt-get update && sudo apt-get install -y --no-install-recommends qemu-system-x86 ovmf
      - run: npm ci
      - run: npm test
      - name: Fetch the FreeBSD sets, if the board needs them
        run: |
          if npx nettap check board.json | grep -q '"os": "freebsd"'; then npx nettap fetch; fi
      - run: npx nettap run --check
      - run: npx nettap build --image-version 0.0.${{ github.run_number }}
      - run: npx nettap verify out/@NAME@
      - run: npx nettap cache prune
      - uses: actions/upload-artifact@v7
        with:
          name: "@NAME@"
          path: out/@NAME@
