#include "swings.h"

#define FEWEST_CYCLES 2 /* one alone cannot show whether they are even */
#define WANTED_CYCLES 3 /* slow breaths are counted over a longer time, to get this many */
#define GAP_PERCENT 170 /* of the period: a cycle this long probably hides a swing that was too small */
#define CYCLES_A_GAP 8  /* one such among this many changes the rate only a little */

/* Where the position passes `value` between the samples n - 1 and n. */
static int32_t crossing_q8(const int32_t *position, int32_t n, int32_t value)
{
    uint32_t past = (uint32_t)ub_abs(position[n] - value), step = (uint32_t)ub_abs(position[n] - position[n - 1]);
    int32_t spare_bits = ub_max(ub_bit_length(step) - 23, 0); /* keeps the division within 32 bits */
    if (past >= step) return (n - 1) * 256;
    return n * 256 - (int32_t)((past >> spare_bits) * 256 / (step >> spare_bits));
}

/* A rest blurs the time of a peak or a trough, so a swing is timed where it is half way. */
static int32_t half_way_q8(const int32_t *position, int32_t from, int32_t to)
{
    int32_t middle = (position[from] + position[to]) / 2, n = from + 1;
    while (n < to && (position[n] < middle) == (position[from] < middle)) n++;
    return crossing_q8(position, n, middle);
}

/* Follows a swing from `*extreme`, which it moves along, to the index where the position has come back by more than
 * `least`. `direction` is 1 for a rise and -1 for a fall. */
static inline int32_t follow_swing(const int32_t *position, int32_t direction, int32_t least, int32_t *extreme)
{
    int32_t n = *extreme, furthest = direction * position[n];
    for (; n < UB_BREATHING_HISTORY; n++) {
        int32_t value = direction * position[n];
        if (value < furthest - least) break;
        *extreme = value > furthest ? n : *extreme;
        furthest = ub_max(furthest, value);
    }
    return n;
}

void ub_find_swings(const int32_t *position, int32_t first, int32_t least, ub_swings *swings)
{
    swings->count = 0;
    if (first >= UB_BREATHING_HISTORY) return;
    int32_t peak = first, trough = first, turn = first;
    int32_t direction = follow_swing(position, 1, least, &peak) < follow_swing(position, -1, least, &trough) ? 1 : -1;
    for (int32_t n = first; swings->count < UB_MAX_TURNS; direction = -direction) {
        int32_t extreme = n;
        n = follow_swing(position, direction, least, &extreme);
        if (n == UB_BREATHING_HISTORY) return;
        if (extreme == first) continue; /* that swing may have begun earlier */
        if (swings->count) swings->half_way_q8[swings->count - 1] = half_way_q8(position, turn, extreme);
        swings->begun_q8[swings->count++] = crossing_q8(position, n, position[extreme] - direction * least);
        turn = extreme;
    }
}

ub_cycles ub_measure_cycles(const ub_swings *swings, int32_t span_s)
{
    const int32_t *times_q8 = swings->half_way_q8;
    int32_t count = swings->count - 3; /* the last swing is not timed, and a cycle takes three */
    for (; count > WANTED_CYCLES && times_q8[0] < ub_first_index(span_s) * 256; count--) times_q8++;
    ub_cycles cycles = {.unevenness_q8 = 256};
    if (count < FEWEST_CYCLES) return cycles;

    int32_t sum_q8 = times_q8[count + 1] + times_q8[count] - times_q8[1] - times_q8[0], spread_q8 = 0;
    cycles.count = count;
    cycles.period_q8 = ub_max(sum_q8 / count, 1);
    cycles.rate_cbpm = 6000 * UB_SLOW_RATE_HZ * 256 / cycles.period_q8;
    int32_t gap_q8 = cycles.period_q8 * GAP_PERCENT / 100, gaps = 0;
    for (int32_t n = 0; n < count; n++) {
        int32_t length_q8 = times_q8[n + 2] - times_q8[n];
        spread_q8 += ub_abs(length_q8 - cycles.period_q8);
        gaps += length_q8 > gap_q8;
    }
    cycles.has_gaps = gaps * CYCLES_A_GAP > count || UB_BREATHING_HISTORY * 256 - times_q8[count + 1] > gap_q8;
    cycles.unevenness_q8 = spread_q8 * 256 / ub_max(sum_q8, 1);
    return cycles;
}
