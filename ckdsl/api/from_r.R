# R's half of from_r.py, which runs this file when ckdsl is imported through reticulate.

python <- function(name) reticulate::py_get_attr(reticulate::import("ckdsl.api.from_r", convert = FALSE), name)

# A vector or a table, in parts that reticulate passes without loss. Numbers go as doubles, whose NA it keeps.
describe <- function(x) {
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (inherits(x, "Surv") && attr(x, "type") != "right") {
    stop("Only Surv(time, event) can be passed. Name other columns in the model.", call. = FALSE)
  }
  if (is.data.frame(x)) {
    kind <- "frame"
    values <- unname(lapply(x, describe))
    facts <- list(names = names(x), row.names = if (!anyNA(.row_names_info(x, 0L))) row.names(x))
  } else if (is.matrix(x)) {
    kind <- "matrix"
    values <- bare_matrix(x)
    facts <- list(names = colnames(x), row.names = rownames(x))
  } else if (is.list(x)) {
    return(list(kind = "list", values = as.list(logical(length(x))), attributes = NULL))
  } else {
    kind <- typeof(x)
    values <- as.vector(unclass(x))
    values <- array(if (is.character(values)) enc2utf8(values) else as.double(values))
    facts <- attributes(x)[c("class", "levels", "units", "labels", "na_values", "na_range", "names")]
  }
  list(kind = kind, values = values, attributes = lapply(Filter(Negate(is.null), facts), describe))
}

bare_matrix <- function(x) {
  x <- unclass(x)
  if (is.character(x)) x[] <- enc2utf8(x) else if (anyNA(x)) x[is.na(x)] <- NaN
  x
}

to_python <- function(x) {
  if (inherits(x, "python.builtin.object") || is.null(x)) return(x)
  if (is.function(x)) return(reticulate::r_to_py(x, convert = TRUE))
  if (isS4(x) && length(colnames(x))) x <- as.matrix(x)
  if (is.matrix(x) && is.null(colnames(x))) return(bare_matrix(x))
  if (is.list(x) && !is.data.frame(x) && !inherits(x, "POSIXlt")) return(lapply(x, to_python))
  if (is.atomic(x) && length(x) == 1) {
    if (is.na(x)) stop("An argument is NA. Give it a value, or leave it out.", call. = FALSE)
    return(if (is.factor(x)) as.character(x) else as.vector(x))
  }
  has_meaning <- inherits(x, c("factor", "Date", "POSIXt", "difftime", "integer64", "haven_labelled"))
  if (is.data.frame(x) || is.matrix(x) || has_meaning || (is.atomic(x) && anyNA(x))) {
    return(reticulate::py_call(python("from_r"), describe(x)))
  }
  x
}

from_python <- function(described) {
  kind <- described[["kind"]]
  values <- described[["values"]]
  if (kind %in% c("ours", "other")) return(as_callable(values, ours = kind == "ours"))
  x <- switch(kind,
    frame = ,
    list = lapply(values, from_python),
    factor = {
      levels <- as.character(described[["levels"]])
      factor(as.vector(values), seq_along(levels), levels, ordered = described[["ordered"]])
    },
    time = .POSIXct(as.vector(values), "UTC"),
    replace(as.vector(values, kind), as.logical(described[["absent"]]), NA)
  )
  if (!is.null(described[["names"]])) names(x) <- as.character(described[["names"]])
  if (kind != "frame") return(x)
  rows <- described[["rows"]]
  row_names <- as.character(described[["row_names"]])
  if (!length(row_names) || identical(row_names, as.character(seq_len(rows)))) row_names <- .set_row_names(rows)
  attributes(x) <- c(
    from_python(described[["attributes"]]), list(names = names(x), class = "data.frame", row.names = row_names)
  )
  x
}

# Python's warnings and the user's errors become R's own.
call_python <- function(callable, arguments) {
  arguments <- lapply(arguments, to_python)
  named <- if (is.null(names(arguments))) logical(length(arguments)) else nzchar(names(arguments))
  outcome <- reticulate::py_to_r(
    reticulate::py_call(python("call"), callable, unname(arguments[!named]), arguments[named])
  )
  for (said in outcome[["warnings"]]) warning(warningCondition(said$message, class = unlist(said$classes)))
  problem <- outcome[["error"]]
  if (!is.null(problem)) stop(errorCondition(problem$message, class = unlist(problem$classes)))
  from_python(outcome[["value"]])
}

# An object of ckdsl's, or a function that one of them has, with its calls and its members going through here.
as_callable <- function(object, ours) {
  if (is.function(object) && inherits(object, "python.builtin.object")) {
    callable <- object
    object <- function(...) {
      value <- call_python(callable, list(...))
      if (is.null(value)) invisible(NULL) else value
    }
    attributes(object) <- attributes(callable)
  } else if (!ours) {
    return(object)
  }
  class(object) <- union("ckdsl", class(object))
  object
}

member <- function(x, name) call_python(reticulate::import_builtins(convert = FALSE)$getattr, list(x, name))

# The last two are what reticulate's own import() may lead to.
for (class in c("ckdsl", "ckdsl.api.from_r.Package", "ckdsl.api.model.Model", "ckdsl.sklearn.KnockoffSelector")) {
  registerS3method("$", class, member)
  registerS3method("[[", class, member)
}

# R ends without ending Python. Its idle workers would keep a pipe from R open for five minutes, and their
# scratch files are removed by its functions for the exit.
reg.finalizer(environment(), onexit = TRUE, function(...) {
  if (reticulate::py_to_r(reticulate::py_call(python("stop_workers")))) reticulate::import("atexit")$`_run_exitfuncs`()
})
