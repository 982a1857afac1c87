# Sourced after setup.sh: the newest R for which conda-forge has the packages in DESCRIPTION.

current_r=$cache/current-r

# Makes the environment anew each week, and whenever the list of packages changes.
install_current_r() {
  local packages stamp create=(micromamba create --yes --quiet --override-channels --channel conda-forge)
  # The last three are what ROI needs.
  packages="r-base r-easystats $(needed_packages r- ROI | xargs) r-checkmate r-registry r-slam"
  stamp="$(date +%G-%V) $packages"
  if [ "$(cat "$current_r/stamp" 2>/dev/null)" != "$stamp" ]; then
    rm -rf "$current_r"
    "${create[@]}" --prefix "$current_r/r" $packages
    # ROI is built only for an older R, which it would hold the solver to. It is pure R, so it runs on any.
    "${create[@]}" --prefix "$current_r/roi" --no-deps r-roi
    echo "$stamp" > "$current_r/stamp"
  fi
  on_current_r Rscript -e 'cat("Current R is", format(getRversion()), "\n")'
}

# Runs a command with that R, which sees no library or start-up file of another.
on_current_r() {
  env -u R_HOME -u R_LIBS_SITE PATH="$current_r/r/bin:$PATH" R_LIBS="$current_r/roi/lib/R/library" \
    R_LIBS_USER="$current_r/none" R_ENVIRON_USER=/dev/null R_PROFILE_USER=/dev/null R_MAKEVARS_USER=/dev/null "$@"
}
