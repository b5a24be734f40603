/* The kinds of value that a row of the table can have. */
#pragma once

#include "settings/table.h"

/* JavaScript, and so many a JSON reader, rounds larger integers. */
#define JSON_SAFE_INTEGER ((INT64_C(1) << 53) - 1)

extern const struct setting_type type_text;    /* char[], at least `least` bytes long */
extern const struct setting_type type_file;    /* the same, shown as a file in the help */
extern const struct setting_type type_switch;  /* bool */
extern const struct setting_type type_word;    /* an enum, named by `words` */
extern const struct setting_type type_integer; /* unsigned; unset while below `least` */
extern const struct setting_type type_span;    /* nanos_t */
extern const struct setting_type type_instant; /* nanos_t */
extern const struct setting_type type_moment;
extern const struct setting_type type_rate;
extern const struct setting_type type_link_speed; /* a struct rate in bit/s; NAN while unset */
extern const struct setting_type type_percentile; /* double */
extern const struct setting_type type_unicast;    /* struct ip_address */
extern const struct setting_type type_prefix;
extern const struct setting_type type_mac;
extern const struct setting_type type_dscp;
extern const struct setting_type type_ecn;
extern const struct setting_type type_tpid;
extern const struct setting_type type_frame_size;
extern const struct setting_type type_statistic; /* char[], the key of a statistic of delay */
extern const struct setting_type type_share;     /* double, a fraction of 1; its range is in ppm */
extern const struct setting_type type_bandwidth; /* a definite struct rate; NAN while unset */
extern const struct setting_type type_marking;   /* uint8_t; SLA_UNMARKED while unset */
