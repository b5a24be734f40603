/* What must hold for a connection, whatever its segments were. */
#pragma once

#include "fuzz.h"
#include "passive/observer.h"

static inline void require_sound_delay(const struct delay_summary *delay)
{
    nanos_t mean = delay_summary_mean(delay);

    REQUIRE(delay->count == 0 || (0 <= delay->min && delay->min <= mean && mean <= delay->max));
}

static inline void require_sound(void *arg, const struct observation *observation)
{
    (void)arg;
    require_sound_delay(&observation->delay);
    REQUIRE(observation->t0 <= observation->tf);
    REQUIRE(observation->handshake == NANOS_UNDEFINED || observation->handshake >= 0);
    for (unsigned i = 0; i < 2; i++) {
        const struct direction_observation *direction = &observation->directions[i];

        require_sound_delay(&direction->delay);
        REQUIRE(direction->sequence.reordered <= direction->sequence.out_of_order);
        REQUIRE(direction->sequence.spurious <= direction->sequence.duplicates);
        REQUIRE(sequence_loss(&direction->sequence) <= direction->packets);
    }
}

static inline struct observer *small_observer(void)
{
    const struct observer_config config = {
        .max_connections = 3, .idle_timeout = 60 * SECOND, .finished = require_sound};
    struct error err;
    struct observer *observer = observer_create(&config, &err);

    REQUIRE(observer);
    return observer;
}
