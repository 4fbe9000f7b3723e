# Writes the files beside it, so that the tests read what another program wrote. It needs haven.
library(haven)
kinds <- data.frame(
  falling = 4:1,
  whole = c(1L, NA, 3L, 4L),
  truth = c(TRUE, NA, FALSE, TRUE),
  text = c("Malmö", NA, "1", "2"),
  grade = factor(c("lo", "hi", NA, "mid"), levels = c("lo", "mid", "hi"), ordered = TRUE),
  day = as.Date(c("1970-01-02", NA, "2021-07-31", "1970-01-02")),
  at = as.POSIXct(c("1970-01-01 12:00", NA, "1970-01-03 00:00", "1970-01-01 12:00"), tz = "UTC"),
  row.names = c("p", "q", "r", "s")
)
answer <- labelled_spss(c(1, 2, 9, 1), c(yes = 1, no = 2, refused = 9), na_values = 9)
write_sav(cbind(kinds, answer = answer), "kinds.sav")
tagged <- labelled(c(1, 2, tagged_na("a"), 1), c(yes = 1, no = 2, refused = tagged_na("a")))
write_dta(cbind(kinds, answer = tagged), "kinds.dta")
write_xpt(kinds[c("falling", "whole", "truth", "day", "at")], "kinds.xpt")

kinds$answer <- answer
kinds$span <- as.difftime(c(12, NA, 48, 12), units = "hours")
kinds$pair <- matrix(1:8 + 0.5, 4, dimnames = list(NULL, c("u", "v")))
saveRDS(kinds, "kinds.rds")
levels <- matrix(1:8 + 0.5, 4, dimnames = list(c("p", "q", "r", "s"), c("u", "v")))
note <- "not a table"
save(levels, note, file = "matrix.RData")
saveRDS(list(a = 1), "list.rds")

deferred <- data.frame(real = as.character(c(1.5, NA, 2)), whole = as.character(c(7L, 8L, NA)))
deferred$clock <- as.POSIXlt(c("1970-01-01 13:00", NA, "2021-07-31 12:00"), tz = "Europe/Berlin")
saveRDS(deferred, "deferred.rds")
# Latin-1 with no mark, as R wrote its own text on Windows. Version 2 does not record the encoding.
town <- c("H\xe4usern", "G\xf6ttingen", "Gie\xdfen")
saveRDS(data.frame(town), "native.rds")
saveRDS(data.frame(town), "native-2.rds", version = 2)
table <- data.frame(x = 1:3, y = c(0, 1, 0))
fit <- compiler::cmpfun(function(x) x + 1)
link <- binomial()$linkinv
save(table, fit, link, file = "fit.RData")
