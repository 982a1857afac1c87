# Refuses a problem that would not fit in memory, since a failed allocation in Rust ends R.

megabyte <- 2^20

# Below this, the system is not asked.
negligible_memory <- 32 * megabyte

# A thread's stack, and the addresses that the C library sets aside for its heap.
addresses_per_thread <- 66 * megabyte

# `STACK_MEMORY` in search/dive.rs and for neighbourhoods, and `QUEUE_MEMORY` in search/tree.rs.
most_stack_memory <- (384 + 64) * megabyte
most_queue_memory <- 64 * megabyte

# The bytes of the solver's copy of the design, as model/storage.rs lays it out.
design_memory <- function(rows, columns, sparsity) {
  is_vast <- as.double(rows) * columns > 2^26
  is_listed <- sparsity$share <= if (is_vast) 1 / 2 else 1 / 4
  if (!is_vast && sum(1 - 4 * sparsity$share[is_listed]) < 30) is_listed <- FALSE
  rows * (sum(sparsity$bytes[is_listed]) + 8 * (columns - sum(is_listed)))
}

# The solver has a copy of each column for each class but the first, and a column for each threshold.
solver_columns <- function(columns, family) {
  per_column(family) * columns + (family[["own_parameters"]] %||% 0)
}

# The most bytes that one fit holds, and that a dive keeps of it for each split above. It is dense
# unless it `stays_sparse`.
fit_memory <- function(rows, columns, family, solver, stays_sparse, problem) {
  distribution <- distribution_of(family)
  width <- solver_columns(columns, family)
  stacked <- if (is.null(problem)) 0 else distribution$stacked_rows(problem)
  square <- 8 * min(max(rows, stacked), width) * width
  # Least squares works on the design's triangle, once its scaled copy has given that.
  if (distribution$is_least_squares) rows <- min(rows, columns)
  dense <- if (stays_sparse) 0 else columns
  # Its vectors and factors, and its columns whitened and in double-double.
  whole <- 8 * rows * (4 * dense + 40) + 8 * stacked * (3 * width + 50) + 4 * square
  # Clarabel's cones and sparse factors, as measured.
  if (solver == "conic") whole <- whole + (rows + stacked) * (3000 * distribution$cones(family) + 220 * width)
  whitened <- if (distribution$is_least_squares) 0 else dense
  c(whole = whole, kept = 8 * rows * (11 + whitened) + 128 * stacked + 2 * square)
}

# What a search of `problem` holds besides its fits: the constraints of its `spec`, the stacks of
# `kept` fits, the open nodes, the best models and local search.
search_memory <- function(problem, spec, threads, kept) {
  columns <- solver_columns(ncol(problem$x), problem$family)
  units <- if (problem$settings$select == "terms") length(unique.default(problem$assign)) else ncol(problem$x)
  entries <- length(spec$indicator_rows$row) + length(spec$coefficient_rows$row) + length(spec$ties$first)
  groups <- length(spec$sign_groups$limit)
  stacks <- min(most_stack_memory, (threads + 1) * units / 2 * kept)
  # The nodes go to R by column, and so do the models.
  open <- min(2^(units + groups), most_queue_memory / (152 + units + groups)) * (250 + units + 2 * columns + 3 * groups)
  models <- min(2^units, problem$settings$n_best + 1) * (500 + 100 * columns + 6 * groups)
  250 * entries + 500 * length(spec$sign_groups$row) + stacks + open + models + 80 * columns^2
}

# The most bytes that the solver holds at once. A sparse model matrix has a `sparsity`, and its fits
# are dense only if they must be `precise`. There is no `problem` until the model matrix is built.
solver_memory <- function(rows, columns, family, solver, threads, sparsity = NULL, problem = NULL, spec = NULL,
                          precise = FALSE) {
  rows <- as.double(rows)
  fit <- fit_memory(rows, columns, family, solver, !is.null(sparsity) && !precise, problem)
  searching <- design_memory(rows, columns, sparsity) + 128 * rows + threads * fit[["whole"]]
  if (!is.null(problem)) searching <- searching + search_memory(problem, spec, threads, fit[["kept"]])
  # The fit's QR factorisation is made in Rust and copied to R.
  factorised <- min(rows * columns, if (!is.null(sparsity)) most_dense_values)
  max(searching, 16 * factorised + 128 * rows)
}

check_search_memory <- function(problem, control, spec = NULL, precise = FALSE) {
  x <- problem$x
  check_memory(
    nrow(x), ncol(x), problem$family, problem$settings$solver, control$threads,
    sparsity = if (is_sparse(x)) sparsity_of(x), problem = problem, spec = spec, precise = precise
  )
}

# The error to raise if a sparse design turns out to need double-double, or NULL if that would fit.
refusal_of_precision <- function(problem, control, spec) {
  if (is_sparse(problem$x) && !is_least_squares(problem$family)) {
    tryCatch(check_search_memory(problem, control, spec, precise = TRUE), hglmfss_memory = identity)
  }
}

# `besides` is what R has yet to allocate. A search is checked again once it has.
check_memory <- function(rows, columns, family, solver, threads, besides = 0, ...) {
  # Even the estimate would be a noticeable part of so small a fit.
  if (is.null(getOption("hglmfss.memory")) && rows * (columns + 40)^2 * threads < 1e6) {
    return(invisible())
  }
  check_free_memory(
    besides + solver_memory(rows, columns, family, solver, threads, ...), rows, columns, threads,
    cures = c(if (solver == "conic") "`solver = \"newton\"`", if (threads > 1) "one thread")
  )
}

# Every pair of columns may be correlated. Ranks take a copy, and Kendall's method an order too.
check_pairs_memory <- function(rows, columns, method) {
  copies <- c(pearson = 0, spearman = 1, kendall = 2)[[method]]
  check_free_memory(8 * columns * (copies * rows + 1024 + 7 * columns) + 32 * rows, rows, columns, threads = 1)
}

check_free_memory <- function(needed, rows, columns, threads, cures = NULL) {
  allowed <- getOption("hglmfss.memory")
  if (!is.null(allowed)) {
    free <- c("the option allows" = check_number(allowed, "options(hglmfss.memory)", 0))
  } else if (needed > negligible_memory) {
    # One more thread watches a pool, and a heap takes twice its addresses while it is made.
    reserved <- addresses_per_thread * (threads + (threads > 1) + 1)
    # Asking the system takes as long as a small search, so a fresh answer with room to spare is kept.
    last <- remembered$free_memory
    if (!isTRUE(now() - last$time < 1 && last$bytes > 4 * (needed + reserved))) {
      last <- remembered$free_memory <- list(time = now(), bytes = min(free_memory(reserved), Inf))
    }
    if (last$bytes >= needed) {
      return(invisible())
    }
    gc()
    free <- free_memory(reserved)
  } else {
    return(invisible())
  }
  if (any(free < needed)) {
    abort(
      "memory", "With ", counted(rows, "row"), " and ", counted(columns, "column"), ", the search may need about ",
      in_megabytes(needed), " more memory, and ", names(which.min(free)), " ", in_megabytes(min(free)), ". Use ",
      listed(c(cures, "fewer rows", "fewer terms"), last = " or "),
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
