#include "metrics/variation/ipdv.h"

struct ipdv_figures ipdv_figures(const struct min_max *ipdv)
{
    nanos_t min = min_max_as_time(ipdv, ipdv->min);
    nanos_t max = min_max_as_time(ipdv, ipdv->max);

    return (struct ipdv_figures){
        .pairs = ipdv->count,
        .min = min,
        .max = max,
        .range = span_between(min, max),
        .mean_absolute = min_max_mean(ipdv),
    };
}
