name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    # The kernel tests need Debian 12, and root installs their packages.
    container: node:20-bookworm
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run

  binary:
    if: github.ref_type == 'tag'
    needs: test
    strategy:
      matrix:
        include:
          - { processor: x86_64, runner: ubuntu-24.04 }
          - { processor: aarch64, runner: ubuntu-24.04-arm }
    runs-on: ${{ matrix.runner }}
    env:
      V4CAP_BINARY: dist/v4cap-${{ matrix.processor }}
    steps:
      - uses: actions/checkout@v4
      - run: sudo apt-get update && sudo apt-get install --yes --no-install-recommends ffmpeg
      - run: npx -y deno task compile dist ${{ matrix.processor }}
      - run: test "$("$V4CAP_BINARY" --version)" = "v4cap ${GITHUB_REF_NAME#v}"
      - run: npx -y deno test -A --no-check --filter "the compiled binary" tests/tools/compile_test.ts
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.processor }}
          path: |
            ${{ env.V4CAP_BINARY }}
            dist/THIRD_PARTY_NOTICES.txt

  release:
    needs: binary
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with: { path: dist, merge-multiple: true }
      - run: gh release create "$GITHUB_REF_NAME" --generate-notes dist/* LICENSE
        env:
          GH_TOKEN: ${{ github.token }}
