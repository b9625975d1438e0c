# The figures that test_projection.py expects, from gnm 1.1 and mgcv 1.8: Rscript projection_peers.R
library(gnm); library(mgcv); library(splines)
options(digits = 9)
d <- expand.grid(age = 60:89, year = 1990:2014)
t <- d$year - 1990
d$exposure <- 2e5 * exp(-0.06 * (d$age - 60))
d$deaths <- round(d$exposure * exp(-10.3 + 0.1 * d$age - (0.05 - 0.0004 * d$age) * (t + 2 * sin(t / 3))
                                   + 0.03 * sin(7 * d$age + t^2)))
corners <- c(1, 30, 375, 721, 750)
show <- function(name, fit, ...) cat(name, log(fitted(fit) / d$exposure)[corners], ..., "\n")
excess <- function(fit) sum(residuals(fit, "pearson")^2) / df.residual(fit)

set.seed(1)
fit <- gnm(deaths ~ factor(age) + Mult(factor(age), factor(year)), offset = log(exposure),
           family = poisson, data = d, verbose = FALSE)
show("lee-carter", fit, excess(fit))
fit <- glm(deaths ~ factor(age) * year, poisson, d, offset = log(exposure))
show("trend", fit, excess(fit))
ahead <- predict(fit, data.frame(age = 75, year = 2034, exposure = 1), se.fit = TRUE, dispersion = excess(fit))
cat("trend at 75 in 2034", ahead$fit, ahead$se.fit, "\n")
fit <- glm(deaths ~ factor(year) * age, poisson, d, offset = log(exposure))
show("gompertz", fit, excess(fit))

basis <- function(x) splineDesign(max(x) + 5 * (-(ceiling(diff(range(x)) / 5) + 3):3), x)
rough <- function(n) crossprod(diff(diag(n), differences = 2))
for (cohort in 0:1) {
  A <- basis(d$age); B <- basis(d$year - cohort * d$age)
  X <- tensor.prod.model.matrix(list(A, B))
  penalties <- list(rough(ncol(A)) %x% diag(ncol(B)), diag(ncol(A)) %x% rough(ncol(B)), sp = c(300, 40))
  fit <- gam(d$deaths ~ X - 1, poisson, offset = log(d$exposure), paraPen = list(X = penalties))
  show(c("period", "cohort")[cohort + 1], fit, excess(fit), sum(fit$edf),
       sqrt(excess(fit) * X[750, ] %*% fit$Vp %*% X[750, ]))
}
