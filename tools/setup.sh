# Sourced by the other scripts, from the top of the checkout.

# Compiled crates are kept between builds.
cache=${XDG_CACHE_HOME:-$HOME/.cache}/hglmfss
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$cache/target}
export PATH=$PATH:$HOME/.cargo/bin

# Installs those of the given Debian packages that are missing.
need_debian() {
  local package missing=() as_root=()
  for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  if ! command -v apt-get >/dev/null; then
    echo "This is not Debian. Going on as if these were installed: ${missing[*]}" >&2
    return 0
  fi
  [ "$(id -u)" -eq 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Installs the package into the first library that can be written to, making the user's if need be.
install_package() {
  local library
  library=$(Rscript -e 'if (file.access(.libPaths()[1], 2) == 0) cat(.libPaths()[1]) else cat(path.expand(Sys.getenv("R_LIBS_USER")))')
  mkdir -p "$library"
  R CMD INSTALL --clean --library="$library" .
}

# Prints the packages that DESCRIPTION imports or suggests, in lower case after the prefix $1. It leaves
# out R's own, and those named by the other arguments.
needed_packages() {
  Rscript -e 'fields <- read.dcf("DESCRIPTION", c("Imports", "Suggests"))' \
    -e 'names <- trimws(sub("[(].*", "", unlist(strsplit(fields, ","))))' \
    -e 'left_out <- c(rownames(installed.packages(.Library, priority = "base")), commandArgs(TRUE)[-1L])' \
    -e 'writeLines(paste0(commandArgs(TRUE)[[1L]], tolower(setdiff(names, left_out))))' "$@"
}
