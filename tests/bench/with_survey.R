# The propensity job with R's survey package: Rscript with_survey.R FOLDER. It writes FOLDER/peer.csv.
# All replicates are raked at once as a matrix, which is much quicker than survey::rake.
suppressPackageStartupMessages(library(survey))
folder <- commandArgs(trailingOnly = TRUE)[1]
spec <- yaml::read_yaml(file.path(folder, "spec.yaml"))
frame <- data.table::fread(file.path(folder, "data.csv"), data.table = FALSE, stringsAsFactors = TRUE)
responded <- frame$responded == 1

jackknife <- as.svrepdesign(svydesign(~psu, strata = ~stratum, weights = ~weight, data = frame), type = "JKn")
base <- cbind(frame$weight, weights(jackknife, type = "analysis"))

terms <- model.matrix(reformulate(spec$adjustment[[1]]$model), frame)
adjusted <- base[responded, ]
start <- NULL
for (column in seq_len(ncol(base))) {
  model <- glm.fit(terms, responded, base[, column] / mean(frame$weight), start, family = quasibinomial())
  if (column == 1) start <- coef(model)
  adjusted[, column] <- adjusted[, column] / fitted(model)[responded]
}

margins <- spec$adjustment[[2]]$totals
worst <- Inf
while (worst > 1e-8) {
  worst <- 0
  for (name in names(margins)) {
    level <- frame[[name]][responded]
    factors <- unlist(margins[[name]])[levels(level)] / rowsum(adjusted, level)
    adjusted <- adjusted * factors[as.integer(level), ]
    worst <- max(worst, abs(factors - 1))
  }
}

values <- do.call(cbind, lapply(spec$test$variables, function(name) model.matrix(reformulate(c("0", name)), frame)))
means <- function(weights, values) crossprod(weights, values) / colSums(weights)
bias <- means(adjusted, values[responded, ]) - means(base, values)
se <- sqrt(jackknife$scale * colSums(jackknife$rscales * sweep(bias[-1, ], 2, bias[1, ])^2))
write.csv(data.frame(measure = colnames(values), bias = bias[1, ], se = se), file.path(folder, "peer.csv"), row.names = FALSE)
