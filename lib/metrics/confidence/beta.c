#include "metrics/confidence/beta.h"

#include <math.h>

#define MOST_TERMS 1000000
#define TINY 1e-300L
/* From here on Student's t is the normal distribution to six digits. */
#define NORMAL_FREEDOM 1e8

static long double nonzero(long double value)
{
    return fabsl(value) < TINY ? TINY : value;
}

/* 1 + d1 / (1 + d2 / (1 + ...)) of NIST DLMF 8.17.22, by Lentz's method. It converges quickly for
 * x < (a + 1) / (a + b + 2). */
static long double continued_fraction(long double x, long double a, long double b)
{
    long double value = 1, c = 1, d = 0;

    for (int term = 1; term < MOST_TERMS; term++) {
        int m = term / 2;
        long double numerator = term % 2 ? -(a + m) * (a + b + m) : m * (b - m);

        numerator *= x / ((a + term - 1) * (a + term));
        d = 1 / nonzero(1 + numerator * d);
        c = nonzero(1 + numerator / c);
        value *= c * d;
        if (term % 2 && fabsl(c * d - 1) < 1e-16L)
            break;
    }
    return value;
}

/* In long double, as its terms cancel: they reach 10^13 for a sample of 10^12 packets. */
static long double log_beta(long double a, long double b)
{
    int sign;

    return lgammal_r(a, &sign) + lgammal_r(b, &sign) - lgammal_r(a + b, &sign);
}

static double cdf_with(long double x, long double a, long double b, long double log_of_beta)
{
    if (x <= 0 || x >= 1)
        return x >= 1;

    long double front = expl(a * logl(x) + b * log1pl(-x) - log_of_beta);

    if (x < (a + 1) / (a + b + 2))
        return (double)(front / (a * continued_fraction(x, a, b)));
    return (double)(1 - front / (b * continued_fraction(1 - x, b, a)));
}

double beta_cdf(double x, double a, double b)
{
    return cdf_with(x, a, b, log_beta(a, b));
}

/* Bisects the log of the odds, so that a quantile near 0 keeps its digits. */
double beta_quantile(double chance, double a, double b)
{
    long double log_of_beta = log_beta(a, b);
    double low = -64, high = 64;

    while (high - low > 1e-12) {
        double middle = (low + high) / 2;

        if (cdf_with(1 / (1 + expl(-middle)), a, b, log_of_beta) < chance)
            low = middle;
        else
            high = middle;
    }
    return 1 / (1 + exp(-(low + high) / 2));
}

double binomial_tail(double least, double trials, double share)
{
    if (least <= 0 || least > trials)
        return least <= 0;
    return beta_cdf(share, least, trials - least + 1);
}

/* T^2 / (freedom + T^2) ~ Beta(1/2, freedom / 2). */
double student_quantile(double level, double freedom)
{
    freedom = fmin(freedom, NORMAL_FREEDOM);

    double share = beta_quantile(level, 0.5, freedom / 2);
    return sqrt(freedom * share / (1 - share));
}
