# Writes expected.csv from the example, run from the repository's root.
# The stored figures came from R 4.2.2 with survey 4.1-1.
suppressPackageStartupMessages(library(survey))
households <- subset(read.csv("sample_data/households.csv"), status %in% c("respondent", "nonrespondent"))
households$responded <- households$status == "respondent"
totals <- read.csv("sample_data/totals.csv")
margin <- function(name) setNames(totals[totals$variable == name, -1], c(name, "Freq"))

linear <- svydesign(~psu, strata = ~stratum, weights = ~base_weight, data = households)
jackknife <- as.svrepdesign(linear, type = "JKn", mse = TRUE)
raked <- rake(subset(jackknife, responded), list(~region, ~dwelling), list(margin("region"), margin("dwelling")),
              control = list(maxit = 200, epsilon = 1e-13))
poststratified <- postStratify(subset(linear, responded), ~dwelling, margin("dwelling"))

after <- svymean(~floor_area, raked, return.replicates = TRUE)
before <- svymean(~floor_area, jackknife, return.replicates = TRUE)
bias <- coef(after) - coef(before)
model <- svyglm(internet ~ tract_poverty, poststratified, family = quasibinomial(), epsilon = 1e-14)
independence <- svychisq(~responded + region, linear)
figures <- c(
  raked_bias = unname(bias),
  raked_bias_se = sqrt(sum((after$replicates - before$replicates - bias)^2) / 2),
  poststratified_se = c(SE(svymean(~energy_bill, poststratified))),
  slope = unname(coef(model)[2]),
  slope_se = unname(SE(model)[2]),
  independence_f = unname(independence$statistic),
  independence_p = unname(independence$p.value)
)
write.csv(data.frame(name = names(figures), value = figures), "tests/against_r/expected.csv", row.names = FALSE)
