# Writes gstat.json, which test_gstat.py compares with. Run it in this folder:
#   Rscript gstat.R
# The models are those that ML_Matern fits to this sample, as the test checks.
suppressMessages({library(sp); library(gstat)})

set.seed(1)
n <- 60
data <- data.frame(x = round(runif(n, 0, 100), 2), y = round(runif(n, 0, 100), 2))
data$height <- round(rnorm(n), 2)
turned <- cbind(data$x + data$y, 3 * (data$y - data$x)) / 60
field <- t(chol(exp(-as.matrix(dist(turned))^1.5) + diag(0.05, n))) %*% rnorm(n)
data$z <- round(2 + 0.5 * data$height + field[, 1], 3)
points <- data.frame(x = c(50, 3, 97.5, 20, 120), y = c(50, 4, 60, 80, 40),
                     height = c(0, 1, -1, 0.3, 2))
rings <- list(
  rbind(c(20, 30), c(60, 30), c(60, 40), c(20, 40)),
  rbind(c(70, 70), c(76, 70), c(76, 76), c(70, 76)),
  rbind(c(5, 5), c(95, 15), c(50, 40), c(30, 95))
)
blocks <- SpatialPolygonsDataFrame(
  SpatialPolygons(lapply(1:3, function(i) Polygons(list(Polygon(rings[[i]])), i))),
  data.frame(height = c(0.2, -0.5, 0))
)

listed <- function(parts) paste0("[", paste(parts, collapse = ", "), "]")
numbers <- function(v) listed(signif(v, 10))
object <- function(parts, gap = " ") {
  paste0("{", paste0('"', names(parts), '": ', parts, collapse = paste0(",", gap)), "}")
}

answers <- function(smoothness, range, sig2, nugget, ratio, axis) {
  model <- vgm(sig2, "Mat", range / sqrt(8 * smoothness), nugget, kappa = smoothness,
               anis = c((90 - axis) %% 180, 1 / ratio))
  located <- SpatialPointsDataFrame(data[1:2], data)
  at <- krige(z ~ height, located, SpatialPointsDataFrame(points[1:2], points), model,
              debug.level = 0)
  # Far finer than the default of 500 points, and a grid that fits both rectangles.
  over <- predict(gstat(NULL, "z", z ~ height, data = located, model = model), blocks,
                  debug.level = 0,
                  sps.args = list(n = 3600, type = "regular", offset = c(0.5, 0.5)))
  object(lapply(list(
    smoothness = smoothness, parameters = c(range, sig2, nugget, ratio, axis),
    point_mean = at$var1.pred, point_variance = at$var1.var,
    block_mean = over$z.pred, block_variance = over$z.var
  ), numbers), "\n")
}

writeLines(object(list(
  data = object(lapply(data, numbers), "\n"),
  points = object(lapply(points, numbers)),
  rings = listed(sapply(rings, function(ring) listed(apply(ring, 1, numbers)))),
  heights = numbers(blocks$height),
  models = listed(c(
    answers(0.5, 72.9522644, 0.378116041, 3.78116043e-09, 16.8962225, 50.8991851),
    answers(1.5, 67.2286578, 0.34463836, 0.0419140293, 16.838627, 51.1981096)
  ))
), "\n"), "gstat.json")
