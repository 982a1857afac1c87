# Refuses a problem that would not fit in memory, since a failed allocation in Rust ends R.

megabyte <- 2^20

# Below this, the system is not asked.
negligible_memory <- 32 * megabyte

# A thread's stack, and the addresses that the C library sets aside for its heap.
addresses_per_thread <- 66 * megabyte

# `STACK_MEMORY` in search/dive.rs.
most_stack_memory <- 384 * megabyte

# The bytes of the solver's copy of the design, as model/storage.rs lays it out.
design_memory <- function(rows, columns, sparsity) {
  is_vast <- as.double(rows) * columns > 2^26
  is_listed <- sparsity$share <= if (is_vast) 1 / 2 else 1 / 4
  if (!is_vast && sum(1 - 4 * sparsity$share[is_listed]) < 30) is_listed <- FALSE
  rows * (sum(sparsity$bytes[is_listed]) + 8 * (columns - sum(is_listed)))
}

# About the most bytes that the solver holds at once. Only a search `dives`. A sparse model matrix
# has a `sparsity`.
solver_memory <- function(rows, columns, family, solver, threads, dives = TRUE, sparsity = NULL) {
  distribution <- distribution_of(family)
  design <- design_memory(rows, columns, sparsity)
  square <- 8 * min(rows, columns) * columns
  # Least squares works on the design's triangle, once its scaled copy has given that.
  working_rows <- if (distribution$is_least_squares) min(rows, columns) else rows
  # A fit's vectors and its factors, and the copy that whitens a model of dense columns.
  copied <- if (is.null(sparsity)) distribution$copies * columns else 0
  each_thread <- 8 * working_rows * (copied + 24) + 4 * square
  if (solver == "conic") {
    # Clarabel's cones and sparse factors, as measured.
    each_thread <- each_thread + working_rows * (3000 * distribution$cones(family) + 220 * columns)
  }
  # A dive keeps a fit for each split above it.
  stacks <- dives * min(most_stack_memory, threads * columns / 2 * (88 * working_rows + 2 * square))
  searching <- design + 64 * rows + threads * each_thread + stacks
  # The fit's QR factorisation is made in Rust and copied to R.
  factorised <- min(as.double(rows) * columns, if (!is.null(sparsity)) most_dense_values)
  max(searching, 16 * factorised + 128 * rows)
}

check_search_memory <- function(problem, control) {
  x <- problem$x
  sparsity <- if (is_sparse(x)) sparsity_of(x)
  check_memory(nrow(x), ncol(x), problem$family, problem$settings$solver, control$threads, sparsity = sparsity)
}

# `besides` is what R has yet to allocate. A search is checked again once it has.
check_memory <- function(rows, columns, family, solver, threads, besides = 0, sparsity = NULL) {
  allowed <- getOption("hglmfss.memory")
  # Even the estimate would be a noticeable part of so small a fit.
  if (is.null(allowed) && rows * (columns + 40)^2 * threads < 1e6) {
    return(invisible())
  }
  needed <- besides + solver_memory(rows, columns, family, solver, threads, dives = besides == 0, sparsity)
  if (!is.null(allowed)) {
    free <- c("the option allows" = check_number(allowed, "options(hglmfss.memory)", 0))
  } else if (needed > negligible_memory) {
    # One more thread watches a pool.
    reserved <- addresses_per_thread * (threads + (threads > 1))
    if (all(free_memory(reserved) >= needed)) {
      return(invisible())
    }
    gc()
    free <- free_memory(reserved)
  } else {
    return(invisible())
  }
  if (any(free < needed)) {
    cures <- c(if (solver == "conic") "`solver = \"newton\"`", if (threads > 1) "one thread", "fewer rows")
    abort(
      "memory", "With ", counted(rows, "row"), " and ", counted(columns, "column"), ", the search may need about ",
      in_megabytes(needed), " more memory, and ", names(which.min(free)), " ", in_megabytes(min(free)), ". Use ",
      listed(c(cures, "fewer terms"), last = " or "),
      ". To try anyway, which can end R, set options(hglmfss.memory = Inf)."
    )
  }
}

in_megabytes <- function(bytes) {
  paste(format(signif(max(bytes, 0) / megabyte, 3L), big.mark = ",", scientific = FALSE), "MB")
}

# The bytes left under each limit that Linux shows. `reserved` takes addresses but no memory.
free_memory <- function(reserved, root = "") {
  lines <- function(name) read_system_file(file.path(root, "proc", name))
  system <- lines("meminfo")
  limits <- lines("self/limits")
  status <- lines("self/status")
  addresses <- 1024 * number_after("VmSize:", status) + reserved
  free <- c(
    "the system has" = 1024 * (number_after("MemAvailable:", system) + number_after("SwapFree:", system)),
    "`ulimit -v` leaves" = number_after("Max address space", limits) - addresses,
    "`ulimit -d` leaves" = number_after("Max data size", limits) - 1024 * number_after("VmData:", status),
    "the container's or the job's limit leaves" = free_in_cgroups(lines("self/cgroup"), root)
  )
  free[!is.na(free)]
}

read_system_file <- function(path) if (file.access(path, 4L) == 0L) readLines(path, warn = FALSE) else character()

# NA if no line starts with `label`, or if it has a word such as "unlimited".
number_after <- function(label, lines) {
  line <- lines[startsWith(lines, label)][1L]
  words <- strsplit(chartr("\t", " ", substring(line, nchar(label) + 1L)), " ", fixed = TRUE)[[1L]]
  word <- words[nzchar(words)][1L]
  if (isTRUE(substr(word, 1L, 1L) %in% 0:9)) as.double(word) else NA_real_
}

# Versions 1 and 2 of control groups: how a process's group is listed, and where its figures are.
cgroup_layouts <- list(
  list(
    entry = "^[0-9]+:([^:]*,)?memory(,[^:]*)?:", mount = "sys/fs/cgroup/memory", limit = "memory.limit_in_bytes",
    usage = "memory.usage_in_bytes", cache = c("total_active_file ", "total_inactive_file ")
  ),
  list(
    entry = "^0::", mount = "sys/fs/cgroup", limit = "memory.max", usage = "memory.current",
    cache = c("active_file ", "inactive_file ")
  )
)

# A group is also held to the limits of those above it. Cached files give way, so they count as free.
free_in_cgroups <- function(entries, root) {
  free <- Inf
  for (layout in cgroup_layouts) {
    for (path in sub(layout$entry, "", grep(layout$entry, entries, value = TRUE))) {
      for (group in Reduce(file.path, strsplit(path, "/", fixed = TRUE)[[1L]], accumulate = TRUE)) {
        lines <- function(name) read_system_file(file.path(root, layout$mount, group, name))
        limit <- number_after("", lines(layout$limit))
        # Version 1 writes a vast number for no limit.
        if (is.na(limit) || limit > 2^60) next
        cache <- sum(vapply(layout$cache, number_after, 0, lines("memory.stat")), na.rm = TRUE)
        free <- min(free, limit - number_after("", lines(layout$usage)) + cache, na.rm = TRUE)
      }
    }
  }
  free
}
