# Prints the figures in tests/models/methods/test_serial.py. Run it from this folder.
library(nlme)
d <- read.csv("data/ovary.csv")
d <- transform(d[order(d$mare, d$day), ], s = sin(2 * pi * time), late = time > 0.5, v = 1 / w)
by_day <- corAR1(form = ~ day | mare)
tight <- lmeControl(msTol = 1e-12, niterEM = 100)
show <- function(m) cat(signif(c(
  -2 * logLik(m), intervals(m)$corStruct, m$sigma^2, coef(summary(m))["s", 1], sqrt(vcov(m)["s", "s"]),
  sum(resid(m, type = "normalized")^3)
), 8), sep = ", ", fill = 200)
show(gls(follicles ~ s, d, by_day))
show(gls(follicles ~ s, d, by_day, varFixed(~v), method = "ML"))
show(gls(follicles ~ s, d, corCAR1(form = ~ time | mare)))
show(gls(follicles ~ s, d, by_day, varIdent(form = ~ 1 | late)))
show(gls(follicles ~ s, d[d$mare == 1, ], corAR1(form = ~day)))
show(lme(follicles ~ s, d, ~ 1 | mare, by_day, control = tight))
show(lme(follicles ~ s, d, ~ 1 | mare, by_day, varFixed(~v), method = "ML", control = tight))
show(lme(follicles ~ s, d, ~ time | mare, by_day, control = tight))
