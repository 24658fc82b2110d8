# Times one isotropic lag fit. Arguments: the links file, the data file and the method.
suppressMessages({ library(spdep); library(spatialreg) })
arguments <- commandArgs(trailingOnly = TRUE)
links <- read.csv(arguments[1])
data <- read.csv(arguments[2])
neighbours <- unname(split(links$to, factor(links$from, seq_len(nrow(data)))))
neighbours <- lapply(neighbours, function(row) if (length(row)) row else 0L)
attributes(neighbours) <- list(class = "nb", region.id = as.character(seq_len(nrow(data))))
w <- nb2listw(neighbours, style = "W", zero.policy = TRUE)
seconds <- system.time(
  fit <- suppressWarnings(lagsarlm(y ~ ., data, w, method = arguments[3], zero.policy = TRUE))
)
seconds <- if (nzchar(Sys.getenv("BENCHMARK_PROCESSOR"))) sum(seconds[1:2]) else seconds[["elapsed"]]
peak <- grep("VmHWM", suppressWarnings(try(readLines("/proc/self/status"), silent = TRUE)), value = TRUE)
cat(seconds, format(fit$rho, digits = 12), if (length(peak)) gsub("[^0-9]", "", peak) else "nan", "\n")
