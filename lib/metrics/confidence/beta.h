/* The beta distribution, and the binomial and Student's t distributions that follow from it. */
#pragma once

/* P(X <= x) for X ~ Beta(a, b): the regularised incomplete beta function. */
double beta_cdf(double x, double a, double b);

/* The x at which beta_cdf() is `chance`. */
double beta_quantile(double chance, double a, double b);

/* P(X >= least) for X ~ Binomial(trials, share). */
double binomial_tail(double least, double trials, double share);

/* The t with P(|T| <= t) = level. `freedom` may be INFINITY, for the normal distribution. */
double student_quantile(double level, double freedom);
