# What reticulate's own conversions would get wrong. test_from_r.py runs this in an empty folder.
ckdsl <- reticulate::import("ckdsl")
options(warn = 2)
same <- function(x, y) stopifnot(all.equal(x, y))
quietly <- function(code) suppressWarnings(code, classes = "ckdsl.StudyWarning")
refusal <- function(code) tryCatch(quietly(code), ckdsl.Error = conditionMessage)

set.seed(1)
n <- 160
gaps <- function(x) replace(x, sample(n, 12), NA)
d <- data.frame(
  real = gaps(round(rnorm(n), 3)),
  whole = gaps(sample(90L, n, TRUE)),
  truth = gaps(runif(n) < 0.5),
  town = gaps(sample(c("Malm\u00f6", "Oslo", "Bern"), n, TRUE)),
  site = gaps(factor(sample(c("b", "a", "c"), n, TRUE), c("c", "unused", "b", "a"))),
  grade = gaps(ordered(sample(3, n, TRUE), 3:1)),
  day = gaps(as.Date("2020-01-01") + sample(900, n, TRUE)),
  row.names = paste0("p", seq_len(n))
)
d$y <- round(2 * (d$truth %in% TRUE) + 2 * (d$site %in% "a") + replace(d$real, is.na(d$real), 0) + rnorm(n), 3)

# A frame, a tibble and both kinds of file give one result.
model <- ckdsl$parse("covariates rest ~ any\nresponse y\nselect method = tests")
run <- function(data, ..., by = model) quietly(by$run(data, seed = 1, jobs = 1, ...))
result <- run(d)
stopifnot(c("real", "truth", "site") %in% result$selected, is.logical(result$table$selected))
same(rownames(result$table), names(d)[1:7])
write.csv(d, "d.csv", fileEncoding = "UTF-8")
saveRDS(d, "d.rds")
same(run("d.rds")$table, result$table)
same(run("d.rds")$effects, result$effects)
same(run(list(named = tibble::as_tibble(d)))$table, result$table)
# A CSV file has no factors, so there the grades are numbers unless the model says otherwise.
labelled <- ckdsl$parse(paste(model$text, "labels grade", sep = "\n"))
same(run("d.csv", by = labelled)$table, result$table)
stopifnot(vapply(c(result$table, result$effects), is.atomic, NA))
same(capture.output(result), strsplit(result$summary(), "\n")[[1]])

# A response by itself keeps its NA and its order.
x <- d[c("real", "whole", "truth")]
ordinal <- ckdsl$parse("covariates [real, whole, truth] ~ any\nresponse y ~ ordinal\nselect method = tests")
falling <- gaps(cut(d$y, c(-Inf, 1, 3, Inf), 3:1, ordered_result = TRUE))
same(run(x, y = falling, by = ordinal)$table, run(cbind(x, y = falling), by = ordinal)$table)
stopifnot(run(x, y = falling, by = ordinal)$effects$estimate > 1)
for (y in list(gaps(d$y > 2), gaps(as.integer(d$y)), gaps(ifelse(d$y > 2, "yes", "no")))) {
  same(run(x, y = y)$table, run(cbind(x, y = y))$table)
}

# A matrix keeps its names and its NA, also as a column of a frame.
counts <- cbind(u = d$whole, v = gaps(as.integer(d$y)))
expected <- run(data.frame(counts, y = d$y))$table
same(run(counts, y = d$y)$table, expected)
same(run(unname(counts), y = d$y)$table$p_value, expected$p_value)
same(run(data.frame(pair = I(counts), y = d$y))$table$p_value, expected$p_value)
same(run(reticulate::r_to_py(data.frame(counts, y = d$y)))$table, expected)

# Knockoffs have the data's types, gaps and row names.
discrete <- c("truth", "town", "site", "grade")
chain <- ckdsl$parse("covariates [truth, town, site, grade] ~ markov")
copies <- quietly(chain$compile(d)$knockoffs(d, copies = 2, seed = 1))
stopifnot(length(copies) == 2, identical(attr(copies[[1]], "seed"), 1L))
stopifnot(identical(lapply(copies[[2]], attributes), lapply(d[discrete], attributes)))
stopifnot(identical(lapply(copies[[2]], typeof), lapply(d[discrete], typeof)))
same(is.na(copies[[2]]), is.na(d[discrete]))
some <- ckdsl$parse("covariates [site, grade] ~ markov\nrows where town = Oslo")
rownames(d) <- NULL
same(rownames(quietly(some$compile(d)$knockoffs(d, seed = 1))), rownames(d[d$town %in% "Oslo", ]))

# Studies, with one name for a list of names, and a seed beyond R's integers.
normal <- ckdsl$parse("covariates x[1..12] ~ gaussian\nresponse y")
simulation <- normal$simulate(80, signals = 3, effect = 2, seed = 4e9)
stopifnot(identical(simulation$seed, 4e9), dim(simulation$data) == c(80, 13))
stopifnot(identical(simulation$signals, rownames(simulation$truth)[simulation$truth$signal]))
stopifnot(identical(normal$simulate(80, signals = 0)$signals, character()))
calibration <- quietly(normal$calibrate(simulation$data, scenarios = "linear", replicates = 2, seed = 1, jobs = 1))
stopifnot(identical(calibration$table$scenario, "linear"), vapply(calibration$replicates, is.atomic, NA))

# R's function as the statistic, with several threads at work, and scikit-learn's selector.
covariance <- function(X, X_knockoff, y) drop(abs(y %*% X) - abs(y %*% X_knockoff))
own <- quietly(normal$run(simulation$data, statistic = covariance, fdr = 0.4, draws = 3, seed = 1, jobs = 2))
stopifnot(simulation$signals %in% own$selected)
selector <- ckdsl$sklearn$KnockoffSelector(method = "tests", random_state = 1, n_jobs = 1)
selector <- quietly(selector$fit(simulation$data[-1], simulation$data$y))
stopifnot(identical(selector$get_feature_names_out(), selector$result_$selected))

# Errors and warnings are R's, and count rows from 1.
same(refusal(model$run(d, copies = 2.5)), "copies must be a whole number from 1 to 100, not 2.5.")
d$real[5] <- Inf
stopifnot(startsWith(refusal(model$run(d)), "the data frame, row 5, column 'real'"))
stopifnot(inherits(try(result$save("out", overwrite = NA), silent = TRUE), "try-error"))
overridden <- ckdsl$parse(paste(normal$text, "select method = tests", sep = "\n"))
said <- tryCatch(overridden$run(simulation$data, copies = 1), ckdsl.StudyWarning = conditionMessage)
stopifnot(is.character(said))

# Other modules are left to reticulate.
stopifnot(identical(reticulate::import_builtins()$repr(c(TRUE, FALSE)), "[True, False]"))
cat("All passed.\n")
