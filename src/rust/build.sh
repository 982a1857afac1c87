#!/bin/sh
# Run from src: builds libhglmfss.a there, for the Rust target $1 or the host's.
# Set CARGO_TARGET_DIR to keep the compiled crates between builds.
set -eu
target=${1:-}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$scratch/target}
export CARGO_TARGET_DIR

set -- --manifest-path rust/Cargo.toml --lib --release --features r --locked
if [ -f rust/vendor.tar.xz ]; then
  # A release tarball builds with no network, on two cores, and leaves the home folder alone.
  tar -xJf rust/vendor.tar.xz -C "$scratch"
  CARGO_HOME=$scratch/home
  export CARGO_HOME
  mkdir "$CARGO_HOME"
  printf '[source.crates-io]\nreplace-with = "vendored"\n[source.vendored]\ndirectory = "vendor"\n' \
    > "$CARGO_HOME/config.toml"
  set -- "$@" --offline -j 2
fi

if [ -n "$target" ]; then
  # Rtools has no libgcc_eh, which rustc asks the linker for but does not need.
  mkdir "$scratch/libgcc"
  : > "$scratch/libgcc/libgcc_eh.a"
  LIBRARY_PATH="${LIBRARY_PATH:-};$scratch/libgcc"
  export LIBRARY_PATH
  # Clarabel also builds a shared library, so cargo needs a linker, and its default is not in Rtools.
  linker=CARGO_TARGET_$(echo "$target" | tr 'a-z-' 'A-Z_')_LINKER
  compiler=${R_CC:-gcc}
  printenv "$linker" >/dev/null || export "$linker=${compiler%% *}"
  set -- "$@" --target "$target"
fi

cargo build "$@"
cp "$CARGO_TARGET_DIR/$target/release/libhglmfss.a" .
