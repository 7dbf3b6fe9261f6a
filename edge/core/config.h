/* What the config allows. */
#ifndef UB_CONFIG_H
#define UB_CONFIG_H

#include "underbeat.h"

/* Whether every field is in the range that the arithmetic was sized for. */
int ub_config_is_valid(const ub_config *config);

/* A rate at the very edge of the band is measured a little to either side of it. */
#define UB_HEART_EDGE_PERCENT 3

static inline int ub_is_heart_rate(const ub_config *config, int32_t rate_cbpm)
{
    return rate_cbpm >= config->heart_low_bpm * (100 - UB_HEART_EDGE_PERCENT)
           && rate_cbpm <= config->heart_high_bpm * (100 + UB_HEART_EDGE_PERCENT);
}

#endif
