/* TWAMP and STAMP flows whose packets are not plain: authenticated, encrypted, or with an SSID,
 * TLVs or PTP stamps. extended.c is the workers' side, and tlv_stats.h the stats lcore's. */
#pragma once

#include <stdint.h>

/* Replies that were refused. Any worker adds to them. */
struct extended {
    _Atomic uint64_t not_authentic;
    _Atomic uint64_t other_session;
};
