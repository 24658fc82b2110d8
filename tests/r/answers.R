# Writes answers.csv: what spatialreg and spdep give on data that every clone has.
# From the root of the repository:
#
#   Rscript tests/r/answers.R "$(python -c 'import libpysal.examples as e; print(e.__path__[0])')"
#
# R reads the files and builds its own weights, so no code of ours has a part in them.

suppressPackageStartupMessages({
  library(sf)
  library(spdep)
  library(spatialreg)
})
examples <- commandArgs(trailingOnly = TRUE)[1]
bundled <- function(name, ...) {
  read.csv(file.path("pysal_aniso/datasets/data", paste0(name, ".csv")), ...)
}
example <- function(path) st_read(file.path(examples, path), quiet = TRUE)

rows <- list()
keep <- function(data, model, ...) {
  found <- list(...)
  for (quantity in names(found)) {
    value <- sprintf("%.10g", as.numeric(found[[quantity]]))
    rows[[length(rows) + 1]] <<- data.frame(data, model, quantity, value)
  }
}
exact <- list(tol.opt = 1e-10)

keep_fit <- function(data, model, fit, errors = TRUE) {
  keep(data, model,
    betas = c(fit$coefficients, fit$rho, fit$lambda),
    sig2 = fit$s2, logll = logLik(fit), aic = AIC(fit)
  )
  if (errors) keep(data, model, std_err = c(fit$rest.se, fit$rho.se, fit$lambda.se))
}

all_models <- function(name, formula, data, neighbours) {
  w <- nb2listw(neighbours)
  for (durbin in c(FALSE, TRUE)) {
    model <- if (durbin) "durbin" else "lag"
    fit <- lagsarlm(formula, data, w, Durbin = durbin, control = exact)
    keep_fit(name, model, fit)
    found <- impacts(fit, listw = w)
    keep(name, model, direct = found$direct, indirect = found$indirect, total = found$total)
  }
  keep_fit(name, "error", errorsarlm(formula, data, w, control = exact))
  keep_fit(name, "sac", sacsarlm(formula, data, w))
  fit <- lagmess(formula, data, w, q = 30, control = list(reltol = 1e-14))
  keep(name, "mess", betas = c(coef(fit$lmobj), fit$alpha), logll = logLik(fit))
  fit <- stsls(formula, data, w)
  keep(name, "two-stage", betas = c(coef(fit)[-1], coef(fit)[1]))
  if (is.symmetric.nb(neighbours, force = TRUE)) {
    binary <- nb2listw(neighbours, style = "B")
    fit <- spautolm(formula, data, binary, family = "CAR", control = exact)
    keep(name, "car", betas = coef(fit), sig2 = fit$fit$s2, logll = logLik(fit))
  }
  ols <- lm(formula, data)
  moran <- lm.morantest(ols, w, alternative = "two.sided")
  tests <- lm.LMtests(ols, w, test = c("LMerr", "RLMerr", "LMlag", "RLMlag"))
  keep(name, "ols",
    moran = c(moran$estimate[1], moran$p.value),
    multipliers = sapply(tests, function(test) test$statistic)
  )
}

# R has no directional model. But with two axes, S = r (a W_1 + (1 - a) W_2), so its usual
# model on those weights, maximised over a, is one.
by_axis <- function(name, model, fit_to, weights, xy) {
  west_east <- abs(outer(xy[, 1], xy[, 1], "-")) > abs(outer(xy[, 2], xy[, 2], "-"))
  fit_at <- function(a) {
    fit_to(mat2listw(weights * ifelse(west_east, a, 1 - a), style = "M"))
  }
  height <- function(a) logLik(fit_at(a))
  a <- optimize(height, c(0.01, 0.99), maximum = TRUE, tol = 1e-6)$maximum
  fit <- fit_at(a)
  spatial <- c(fit$rho, fit$lambda) * c(a, 1 - a)
  keep(name, model, spatial = spatial, logll = logLik(fit))
}

columbus <- example("columbus/columbus.shp")
all_models("columbus", CRIME ~ INC + HOVAL, columbus, poly2nb(columbus))
for (model in c("lag", "error")) {
  estimator <- if (model == "lag") lagsarlm else errorsarlm
  by_axis(
    "columbus", paste(model, "by axis"),
    function(w) estimator(CRIME ~ INC + HOVAL, columbus, w, control = exact),
    nb2mat(poly2nb(columbus)), st_coordinates(st_centroid(st_geometry(columbus)))
  )
}

georgia <- example("georgia/G_utm.shp")
all_models("georgia", PctBach ~ PctRural + PctPov, georgia, poly2nb(georgia))
# Nearest neighbours are not mutual, so these weights have complex eigenvalues.
nearest <- knn2nb(knearneigh(cbind(georgia$X, georgia$Y), k = 5))
all_models("georgia, nearest", log(PctBach) ~ PctRural + PctPov, georgia, nearest)

wheat <- bundled("wheat")
cells <- cbind(match(wheat$lon, sort(unique(wheat$lon))), match(wheat$lat, sort(unique(wheat$lat))))
rook <- nb2mat(dnearneigh(cells, 0, 1), style = "B")
by_axis("wheat", "car by axis", function(w) {
  spautolm(yield ~ 1, wheat, w, family = "CAR", control = exact)
}, rook, cells)
by_axis("wheat", "error by axis", function(w) {
  errorsarlm(yield ~ 1, wheat, w, control = exact)
}, rook, cells)
for (along in 1:2) {
  w <- mat2listw(rook * (outer(cells[, along], cells[, along], "-") != 0), style = "W")
  keep("wheat", "moran by axis", I = moran(wheat$yield, w, 500, Szero(w))$I)
}

turnout <- bundled("turnout_1980", colClasses = c(fips = "character"))
pairs <- bundled("turnout_1980_neighbours", colClasses = "character")
ends <- lapply(list(c(pairs$a, pairs$b), c(pairs$b, pairs$a)), match, turnout$fips)
neighbours <- split(ends[[2]], factor(ends[[1]], seq_len(nrow(turnout))))
neighbours <- lapply(unname(neighbours), function(own) if (length(own)) sort(own) else 0L)
neighbours <- structure(neighbours, class = "nb", region.id = turnout$fips)
w <- nb2listw(neighbours, zero.policy = TRUE)
formula <- pc_turnout ~ pc_college + pc_homeownership + pc_income
for (model in c("lag", "error")) {
  estimator <- if (model == "lag") lagsarlm else errorsarlm
  fit <- estimator(formula, turnout, w, method = "Matrix", zero.policy = TRUE, control = exact)
  keep_fit("turnout", model, fit, errors = FALSE) # at this size R's are numerical
}

file <- file("tests/r/answers.csv", "w")
writeLines(sprintf(
  "# By answers.R, with R %s, spatialreg %s and spdep %s.",
  getRversion(), packageVersion("spatialreg"), packageVersion("spdep")
), file)
write.csv(do.call(rbind, rows), file, row.names = FALSE, quote = 1)
close(file)
