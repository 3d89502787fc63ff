name: Image

on: [push, pull_request]

permissions:
  contents: read

jobs:
  image:
    runs-on: ubuntu-latest
    # The image takes packages from the host's apt sources, which must be Debian's.
    container: node:24-bookworm
    env:
      NETTAP_CACHE: /var/cache/nettap
    steps:
      - uses: actions/checkout@v4
      - uses: actions/cache@v4
        with:
          path: /var/cache/nettap
          key: nettap-${{ hashFiles('nettap.lock', 'package-lock.json', 'board.json') }}
          restore-keys: nettap-
      - run: apt-get update && apt-get install -y --no-install-recommends qemu-system-x86 ovmf
      - run: npm ci
      - run: npm test
      - name: Fetch the FreeBSD sets, if the board needs them
        run: |
          if npx nettap check board.json | grep -q '"os": "freebsd"'; then npx nettap fetch; fi
      - run: npx nettap run --check
      - run: npx nettap build --image-version 0.0.${{ github.run_number }}
      - run: npx nettap verify out/@NAME@
      - run: npx nettap cache prune
      - uses: actions/upload-artifact@v4
        with:
          name: "@NAME@"
          path: out/@NAME@
