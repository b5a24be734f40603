#include "port/sim/presets.h"

#include <stddef.h>

#include "base/text.h"

/* The ConnectX-6 Dx has its real-time clock on. The E830 and the I226 are as in DPDK 25.11. */
static const struct sim_preset presets[] = {
    {"cx6dx", "ConnectX-6 Dx", "mlx5_pci", .rx_stamps = true, .tx_stamps = PROFILE_TX_SCHEDULED,
     .schedule_step = 500, .step_is_profiles = true, .tx_ring = 4096, .tx_report_batch = 32},
    {"cx7", "ConnectX-7", "mlx5_pci", .rx_stamps = true, .tx_stamps = PROFILE_TX_SCHEDULED,
     .tx_ring = 4096, .tx_report_batch = 32},
    {"e810", "E810", "net_ice", .rx_stamps = true, .tx_stamps = PROFILE_TX_LATCH, .tx_ring = 1024,
     .tx_report_batch = 32, .rx_batch = 4, .rx_hold = 4 * MICROSECOND},
    {"e830", "E830", "net_ice", .rx_stamps = true, .tx_stamps = PROFILE_TX_SCHEDULED,
     .schedule_step = 128, .step_is_profiles = true, .rounds_down = true, .tx_ring = 1024,
     .tx_report_batch = 32, .rx_batch = 4, .rx_hold = 4 * MICROSECOND},
    {"x710", "X710", "net_i40e", .tx_ring = 1024, .tx_report_batch = 32, .rx_batch = 4,
     .rx_hold = 32 * MICROSECOND},
    {"i210", "I210", "net_e1000_igb", .tx_ring = 1024, .tx_report_batch = 16, .rx_batch = 4,
     .rx_batch_is_settable = true, .rx_hold = 8 * MILLISECOND},
    {"i226", "I226", "net_igc", .rx_stamps = true, .tx_stamps = PROFILE_TX_SCHEDULED,
     .tx_ring = 512, .tx_report_batch = 16, .gap_at_2500 = 15},
};

const struct sim_preset *sim_preset_find(const char *name)
{
    for (size_t i = 0; i < sizeof presets / sizeof presets[0]; i++)
        if (text_same_name(presets[i].name, name))
            return &presets[i];
    return NULL;
}
