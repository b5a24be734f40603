/* What any tester could know of the truth, and so what can fairly be asked of this one. */
#pragma once

#include "setup.h"

/* One stream of one trial. */
struct stream_truth {
    const struct setup *setup;
    const struct history *history;
    struct selection selection;
    nanos_t t0;
    struct true_sample ways[WAY_COUNT];
};

double true_figure(const struct stream_truth *truth, enum way way, enum figure figure,
                   const char *statistic);

/* A steady path loses any share each way, perhaps in bursts. Its delays, jitter and the reflector's
 * hold add up to at most Tmax / 2, and jitter may reorder it. It has no other impairment. Its
 * reflector is stateful or not, synchronized or not, but neither coarse nor restarted. The tester
 * drops nothing, stamps everything, is calibrated if its stamps are noisy, and runs to the end. */
bool path_is_steady(const struct setup *setup);

/* An ordinary path is a steady one that loses up to 1% each way, independently. */
bool path_is_ordinary(const struct setup *setup);

enum clearance {
    NEAR_LIMIT, /* the truth is within a factor of 2 of the limit */
    UNSETTLED,  /* it is further off, but the packets that came back do not show it */
    CLEARLY_KEPT,
    CLEARLY_BROKEN,
};

/* For an ordinary path. The evidence settles a limit if the sample is as large as docs/sla.md asks,
 * and the figure stays on its side when each packet that did not come back is given the worst fate
 * that it could have had. A time must then still be clear by a quarter, and by twice the clocks'
 * and stamps' error. */
enum clearance clearance_of(const struct stream_truth *truth, enum way way, enum figure figure);

/* Whether the round trip surely lost over 4 times what each direction may, with 20 packets and 10%
 * to spare, so that a limit on both is broken whichever direction lost them. */
bool one_direction_surely_fails(const struct stream_truth *truth);

/* Whether the replies that came back are just those of a plainer path, on which the directions have
 * other figures: requests were doubled, but none was answered twice; or the reflector restarted,
 * but its numbers never fell. duplicates_seen is the tester's own count. */
bool directions_are_disguised(const struct stream_truth *truth, double duplicates_seen);
